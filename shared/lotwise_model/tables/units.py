"""Discrete units of measure, for which order quantities must be integers."""

from collections.abc import Sequence

import numpy as np

from lotwise_model.arrays import BoolArray
from lotwise_model.tables.names import normalize_text

# Includes the abbreviations of SAP, Odoo, ERPNext and Dynamics, and the UN/ECE codes C62, H87 and NAR.
_DISCRETE_UNITS = [
    "piece",
    "pieces",
    "pc",
    "pcs",
    "pce",
    "each",
    "ea",
    "unit",
    "units",
    "unit(s)",
    "nos",
    "c62",
    "h87",
    "nar",
    "st",
    "stk",
    "stück",
    "pièce",
    "pieza",
    "pz",
    "adet",
    "шт",
    "case",
    "cases",
    "cs",
    "box",
    "boxes",
    "carton",
    "cartons",
    "ctn",
    "pack",
    "packs",
    "pair",
    "pairs",
    "set",
    "sets",
    "bottle",
    "bottles",
    "jar",
    "jars",
    "can",
    "cans",
    "bag",
    "bags",
]


def mark_discrete_units(units: Sequence[str]) -> BoolArray:
    """Return a mask of the `units` that are discrete, such as pieces or cases."""
    discrete_units = {unit for unit in set(units) if normalize_text(unit).removesuffix(".") in _DISCRETE_UNITS}
    return np.fromiter(map(discrete_units.__contains__, units), np.bool_, len(units))
