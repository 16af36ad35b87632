"""Tests that oversized input is rejected before memory is allocated for it."""

import tracemalloc

import pytest

from lotwise_model.compilation.route_list import build_transfer_map
from lotwise_model.issues import InputError
from lotwise_model.tables import Items, Lanes


def test_lane_route_limit_is_checked_before_enumeration():
    sites = [f"S{index}" for index in range(100)]
    points = [(f"I{index}@{site}", site) for index in range(1100) for site in sites]
    pairs = [(from_site, to_site) for from_site in sites for to_site in sites if from_site != to_site]
    items, lanes = Items(*zip(*points, strict=True)), Lanes(*zip(*pairs, strict=True))
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=f"lanes: {1100 * 100 * 99 * 2:,} routes × periods are more than"):
            build_transfer_map(items, lanes, horizon=2)
        assert tracemalloc.get_traced_memory()[1] < 100 * 2**20
    finally:
        tracemalloc.stop()
