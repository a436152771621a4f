"""Claiming, locking and clearing the folders that results are written to."""
