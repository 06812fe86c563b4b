"""Errors, input checks and atomic writes."""
