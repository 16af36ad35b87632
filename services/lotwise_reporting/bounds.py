"""Text that describes a plan's optimality gap and its proven minimum shortfall."""

import math
from dataclasses import astuple

import numpy as np

from lotwise_model.arrays import compute_tolerance
from lotwise_model.results.options import Method
from lotwise_model.results.result import Result
from lotwise_model.text.phrases import format_list

_SHORTFALL_DESCRIPTIONS = (
    "the late rush demand",
    "the shortage of demand and components",
    "what is outside stock and hour limits",
)


def format_gap(gap: float) -> str:
    """Format the fraction `gap` as a percentage without the "%" sign. Round up, because `gap` is an upper bound."""
    return f"{math.ceil(10_000 * gap - 1e-6) / 100:z.2f}"


def describe_unavoidable_shortfall(result: Result) -> str:
    """Describe how much of a plan's shortfall is proven unavoidable.

    Shortfall scores are compared lexicographically. Once a score exceeds its lower bound, nothing is proven about the
    later scores. Each score sums items with different units, so the text gives the bound as a percentage of the score.

    Args:
        result: The plan and its bounds.

    Returns:
        The description, or "" if the plan is complete or invalid.
    """
    if result.evaluation.complete or not result.evaluation.valid:
        return ""
    if result.is_shortfall_minimal:
        return "It is proven that no plan falls less short."
    proven_phrases = []
    for description, score, lower_bound in zip(
        _SHORTFALL_DESCRIPTIONS, astuple(result.evaluation.shortfall), astuple(result.least_shortfall), strict=True
    ):
        if score > lower_bound + compute_tolerance(np.array(lower_bound)):
            percentage = math.floor(100 * lower_bound / score)
            proven_phrases += [f"{percentage}% of {description}"] * (percentage > 0)
            break
        proven_phrases += [f"all of {description}"] * (score > 0)
    proof_text = (
        f"Proven unavoidable: {format_list(proven_phrases)}. The rest is not"
        if proven_phrases
        else "The shortfall is not proven unavoidable"
    )
    remedy = "a longer search" if result.method in (Method.AUTO, Method.MIP) else "the method auto"
    return f"{proof_text}, so {remedy} may help."
