"""Renderers for each report format."""
