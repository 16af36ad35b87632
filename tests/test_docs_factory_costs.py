"""Checks the costs quoted in docs/guide/factory.md."""

from pathlib import Path

import pytest

import lotwise
from tests.support.plants import load_example

GUIDE_TEXT = (Path(__file__).parents[1] / "docs/guide/factory.md").read_text()


@pytest.mark.parametrize("example_name", ["jam-two-lines", "jam-two-suppliers", "jam-depot"])
def test_example_cost_matches_docs(example_name):
    result = lotwise.plan(load_example(example_name), effort=5)
    assert result.evaluation.complete
    assert GUIDE_TEXT.split(example_name)[1].split("It costs ")[1].startswith(f"{result.cost:,.0f}.")
