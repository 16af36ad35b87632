"""Builders for the detail rows and total rows of report tables."""
