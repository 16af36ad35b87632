"""Validation of a plant: errors within and between its tables, and warnings."""
