"""The plants that ship with the package."""

from pathlib import Path

EXAMPLE_PLANT = Path(__file__).parent / "tablets"
"""Twenty pharmaceutical products, from Varol (1991)."""

EXAMPLE_FACTORY = Path(__file__).parent / "foods-8"
"""A synthetic plant with parallel lines, changeovers, two suppliers, depots and shelf life."""
