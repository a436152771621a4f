"""Measuring a bench, and choosing the plan that a forecast of the audit likes best."""
