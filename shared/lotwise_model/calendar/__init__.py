"""Periods and dates."""
