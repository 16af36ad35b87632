"""Parsing of a sheet's headers and cells into named columns of numbers, dates and texts."""
