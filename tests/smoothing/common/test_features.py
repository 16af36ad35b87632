"""Tests of feature detection, and of the rejection of unsupported features."""

import pytest

import lotwise
from lotwise_model.results.options import Method
from lotwise_smoothing.common.features import SUPPORTED_FEATURES, Feature, detect_features, find_supported_routes
from tests.support.factories import generate_factory
from tests.support.plants import build_plant


def test_minimal_plant_has_no_features():
    assert detect_features(build_plant(items="item\nA", demand="item,1\nA,7").problem) == set()


@pytest.mark.parametrize(
    ("generator_feature", "feature"),
    [
        ("routes", Feature.SEVERAL_ROUTES),
        ("sites", Feature.LANES),
        ("changeovers", Feature.CHANGEOVERS),
        ("hour_limits", Feature.HOUR_LIMITS),
        ("storage", Feature.STORAGE),
        ("unmet_cost", Feature.UNMET_COST),
        ("shelf_life", Feature.SHELF_LIFE),
        ("batches", Feature.SHELF_LIFE),
    ],
)
def test_classic_method_error_names_unsupported_feature(generator_feature, feature):
    assert feature not in detect_features(generate_factory(1, included_features=()).problem)
    with pytest.raises(lotwise.NotApplicableError, match=rf"{feature} \("):
        lotwise.plan(generate_factory(1, included_features=(generator_feature,)), method="next-best-path")


@pytest.mark.parametrize("method", Method)
def test_every_method_rejects_unlisted_feature(method, monkeypatch):
    monkeypatch.setitem(SUPPORTED_FEATURES, method, set())
    with pytest.raises(lotwise.NotApplicableError, match=rf"{method} does not apply.*min_lot \(B and 1 more\)"):
        lotwise.plan(build_plant(items="item,min_lot\nA,\nB,5\nC,5", demand="item,1\nA,7"), method=method)


@pytest.mark.parametrize(
    ("unsupported_feature", "expected_mask"),
    [
        (Feature.MIN_LOT, [False, True, True]),
        (Feature.CEILINGS, [True, False, True]),
        (Feature.MIN_UTILIZATION, [True, True, False]),
        (Feature.SEVERAL_RESOURCES, [True, True, True]),
    ],
)
def test_unsupported_feature_excludes_only_affected_routes(unsupported_feature, expected_mask):
    plant = build_plant(
        items="item,min_lot,max_stock\nA,5,\nB,,20\nC,,",
        demand="item,1\nA,7",
        resources="resource,capacity,min_utilization\nM,10,0.5",
        routings="item,resource,hours_per_unit\nC,M,1",
    )
    assert find_supported_routes(plant.problem, set(Feature) - {unsupported_feature}).tolist() == expected_mask
