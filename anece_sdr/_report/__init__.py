"""A run's report: one HTML page that needs no other file."""

from .page import prepare_report, render_report
