"""Numba decorators and extensions. All use of Numba's private interfaces is in this package."""
