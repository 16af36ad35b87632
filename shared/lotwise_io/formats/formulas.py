"""Escaping of CSV cells that a spreadsheet would execute as formulas, such as `=1+1`."""

import re

_FORMULA_PREFIX = re.compile(r"'*(?![+-]\d+\Z)[=+\-@\t\r]")


def escape_formula(text: str) -> str:
    """Return `text` with a leading apostrophe if a spreadsheet would execute it as a formula.

    Text that already looks escaped gets a second apostrophe, so that `unescape_formula` restores it exactly.
    """
    return f"'{text}" if _FORMULA_PREFIX.match(text) else text


def unescape_formula(text: str) -> str:
    """Remove the apostrophe that `escape_formula` added to `text`, if any."""
    return text[1:] if text[:1] == "'" and _FORMULA_PREFIX.match(text) else text
