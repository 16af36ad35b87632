"""Lookup of items, resources and periods by name, tolerating the changes that spreadsheets make to names."""

import re
import unicodedata
from bisect import bisect
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from difflib import get_close_matches
from functools import cached_property

from lotwise_model.issues import InputError, ValidationIssue

_NUMBER_PATTERN = re.compile(r"[0-9]{1,28}(\.[0-9]{0,20})?(e[+-]?[0-9]{1,2})?")
_CODE_AND_NAME_PATTERN = re.compile(r"\[(.+?)\] .*")  # How Odoo shows a product.
_NEIGHBOUR_COUNT = 100


class NoMatchError(ValueError):
    """A name has no match or several matches. The message is suitable for a ValidationIssue."""


class NameIndex:
    """An index of `ids` with tolerant lookup. `noun` names the kind of entry in error messages."""

    def __init__(self, ids: Sequence[str], noun: str = "item") -> None:
        self.ids = ids
        self.noun = noun
        self.index_by_name = {name: index for index, name in enumerate(ids)}

    def find_index(self, text: str) -> int:
        """Return the index of the only name that matches `text`.

        Raises:
            NoMatchError: If there is no match or more than one.
        """
        matches = self.find_matches(text)
        if len(matches) != 1:
            raise NoMatchError(self.describe_mismatch(text))
        return matches[0]

    def find_matches(self, text: str) -> list[int]:
        """Return the indices of the names that match `text`.

        An exact match takes precedence, then names that are equal after normalisation, then the code in `[code] name`.
        """
        if text in self.index_by_name:
            return [self.index_by_name[text]]
        if text and (matches := self._indices_by_key.get(_compute_match_key(text))):
            return matches
        code_match = _CODE_AND_NAME_PATTERN.fullmatch(text)
        return [self.index_by_name[code_match[1]]] if code_match and code_match[1] in self.index_by_name else []

    def has_exact_match(self, text: str) -> bool:
        return text in self.index_by_name

    def describe_mismatch(self, text: str) -> str:
        """Return the error message for a `text` that has no unique match."""
        if not text.strip():
            return f"expected the name of the {self.noun}"
        if matches := self.find_matches(text):
            matches_text = " or ".join(repr(self.ids[index]) for index in matches[:5])
            return f"could be the {self.noun} {matches_text}: write it exactly, as text"
        return f"unknown {self.noun}{format_suggestion(text, self._find_similar_names(text))}"

    @cached_property
    def _indices_by_key(self) -> dict[str, list[int]]:
        indices_by_key: dict[str, list[int]] = {}
        for name, index in self.index_by_name.items():
            indices_by_key.setdefault(_compute_match_key(name), []).append(index)
        return indices_by_key

    @cached_property
    def _sorted_names_and_reversals(self) -> tuple[list[str], list[str]]:
        return sorted(self.ids), sorted(name[::-1] for name in self.ids)

    def _find_similar_names(self, text: str) -> list[str]:
        """Return the names that share the longest prefix or suffix with `text`, as candidates for fuzzy matching.

        Fuzzy matching against a million names would be too slow.
        """

        def find_adjacent_names(names: list[str], name: str) -> list[str]:
            index = bisect(names, name)
            return names[max(index - _NEIGHBOUR_COUNT, 0) : index + _NEIGHBOUR_COUNT]

        sorted_names, sorted_reversals = self._sorted_names_and_reversals
        return find_adjacent_names(sorted_names, text) + [
            name[::-1] for name in find_adjacent_names(sorted_reversals, text[::-1])
        ]


class ItemNameIndex(NameIndex):
    """An index of stock points by item code and site. If the plant has no sites, the `site` argument is ignored."""

    def __init__(self, ids: Sequence[str], codes: Sequence[str], sites: Sequence[str]) -> None:
        super().__init__(ids)
        self.codes, self.sites = codes, sites
        self.site_names = NameIndex([site for site in dict.fromkeys(sites) if site], "site")

    def find_index(self, text: str, site: str = "") -> int:
        matches = self.find_matches(text, site)
        if len(matches) != 1:
            raise NoMatchError(self.describe_mismatch(text, site))
        return matches[0]

    def find_matches(self, text: str, site: str = "") -> list[int]:
        if not self.site_names.ids:
            return super().find_matches(text)
        if not site:
            return [self.index_by_name[text]] if text in self.index_by_name else self.find_points_at_any_site(text)
        sites = {self.site_names.ids[index] for index in self.site_names.find_matches(site)}
        return [point for point in self.find_points_at_any_site(text) if self.sites[point] in sites]

    def has_exact_match(self, text: str) -> bool:
        return text in self.index_by_name or (bool(self.site_names.ids) and text in self._points_by_code)

    def find_points_at_any_site(self, text: str) -> list[int]:
        """Return the stock points, at any site, whose item code matches `text`."""
        codes = [self.code_names.ids[index] for index in self.code_names.find_matches(text)]
        return [point for code in codes for point in self._points_by_code[code]] or super().find_matches(text)

    def describe_mismatch(self, text: str, site: str = "") -> str:
        if not self.site_names.ids:
            return super().describe_mismatch(text)
        points = self.find_points_at_any_site(text)
        if len({self.codes[point] for point in points}) != 1:
            return self.code_names.describe_mismatch(text)
        if site and len(self.site_names.find_matches(site)) != 1:
            return f"its site {site!r}: {self.site_names.describe_mismatch(site)}"
        item_sites = [self.sites[point] or "no site" for point in points]
        sites_text = ", ".join(item_sites if len(item_sites) <= 8 else [*item_sites[:8], "…"])
        if site:
            return f"the site {site} does not hold this item: items has it at {sites_text}"
        return f"is at several sites ({sites_text}): expected its site too"

    @cached_property
    def code_names(self) -> NameIndex:
        return NameIndex(list(self._points_by_code))

    @cached_property
    def _points_by_code(self) -> dict[str, list[int]]:
        points_by_code: dict[str, list[int]] = {}
        for point, code in enumerate(self.codes):
            points_by_code.setdefault(code, []).append(point)
        return points_by_code


def format_stock_point_id(item_code: str, site: str) -> str:
    """Return the id of a stock point: `item_code@site`, or `item_code` if `site` is blank."""
    return f"{item_code}@{site}" if site else item_code


def resolve_name(find_index: Callable[[str], int], text: str, field_name: str) -> int:
    """Look up a name that was given in a request.

    Args:
        find_index: The lookup function, which raises NoMatchError on failure.
        text: The name to look up.
        field_name: The request field to name as the error's source.

    Returns:
        The index that `find_index` returns.

    Raises:
        InputError: If `text` has no unique match.
    """
    try:
        return find_index(text)
    except NoMatchError as error:
        raise InputError([ValidationIssue(str(error), field_name, value=text)]) from None


def normalize_text(text: str) -> str:
    """Return `text` case-folded, with whitespace collapsed and Unicode NFKC normalisation applied."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("İ", "i").replace("ı", "i")
    return " ".join(text.casefold().split())


def _compute_match_key(name: str) -> str:
    """Return a key for `name` that is unchanged by Excel's number conversion and by differences in case or spacing."""
    text = normalize_text(name).removeprefix("'")
    return str(Decimal(text).normalize()) if _NUMBER_PATTERN.fullmatch(text) else text


def find_closest_name(text: str, names: Iterable[str], min_similarity: float = 0.5) -> str | None:
    """Return the name most similar to `text`, or None if none is similar enough.

    Args:
        text: The text to match. Only its first 80 normalised characters are compared.
        names: The candidates.
        min_similarity: The minimum similarity ratio, from 0 to 1, as `get_close_matches` computes it.
    """
    names_by_key = {normalize_text(name)[:80]: name for name in names}
    matches = get_close_matches(normalize_text(text)[:80], names_by_key, 1, min_similarity)
    return names_by_key[matches[0]] if matches else None


def format_suggestion(text: str, names: Iterable[str], min_similarity: float = 0.5) -> str:
    """Return a "; did you mean ...?" suffix for an error message, or "" if no name is similar enough.

    Args:
        text: The unrecognised text.
        names: The valid names.
        min_similarity: The minimum similarity ratio, from 0 to 1, as in `find_closest_name`.
    """
    closest_name = find_closest_name(text, names, min_similarity)
    return f"; did you mean {closest_name!r}?" if closest_name else ""
