"""Atomic writing of plans and plants as files."""
