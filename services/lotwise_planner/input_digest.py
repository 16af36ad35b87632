"""A digest of the planning inputs. A revision that leaves the digest unchanged can reuse the existing plan."""

import hashlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from lotwise_model.evaluation.evaluator import Evaluation
from lotwise_model.plant import Plant
from lotwise_model.results.result import Result
from lotwise_model.schema import ROW_TABLES, SETTING_KEYS
from lotwise_model.tables.declaration import InputTable

# Every row table not listed here is hashed, so a new table is included automatically.
_TABLES_HASHED_BY_EFFECT = ("capacity_overrides", "stock_limits", "dated_demand", "forecast_buckets")
_HISTORY_TABLES = ("closed",)


def compute_input_digest(plant: Plant) -> bytes:
    """Return the SHA-256 digest of the data in `plant` that affects planning."""
    digest = hashlib.sha256()
    for values in _iter_inputs(plant):
        is_array = isinstance(values, np.ndarray)
        digest.update(np.nan_to_num(values, nan=-1).tobytes() if is_array else repr(values).encode())
        digest.update(b"\0")
    return digest.digest()


def _iter_inputs(plant: Plant) -> Iterator[Any]:
    """Yield the values to hash. Overrides are hashed by their effect, so a redundant override changes nothing."""
    for table_name in ROW_TABLES:
        if table_name not in (*_TABLES_HASHED_BY_EFFECT, *_HISTORY_TABLES):
            yield from _get_hashed_columns(getattr(plant, table_name))
    yield from (
        plant.capacity,
        plant.problem.resources.max_overtime,
        plant.problem.points.floor,
        plant.problem.points.ceiling,
    )
    yield plant.problem.routes.in_whole_units
    yield from (plant.demand.ordinary, plant.demand.rush, plant.ordinary_demand)
    yield [getattr(plant.settings, setting.attribute) for setting in SETTING_KEYS if setting.affects_plan]


def _get_hashed_columns(table: InputTable) -> list[Any]:
    """Return the values in `table` that affect planning.

    The rows of a table with a period column are sorted, because their order does not affect the plan.
    """
    columns = [column for column in table.schema.stored_columns if column.affects_plan]
    if any(column.referenced_table == "periods" for column in columns):
        return [sorted(map(repr, table.iterate_rows(*(column.name for column in columns))))]
    return [table.get_values(column) for column in columns]


def reevaluate_result(result: Result, plant: Plant) -> Result:
    """Return `result` re-evaluated on `plant`, which must have the same input digest as the plant that was planned.

    The firm orders and pinned sequences are taken from `result.plant`, because those tables include the frozen orders.
    """
    frozen_plant = replace(plant, firm_orders=result.plant.firm_orders, pinned_sequences=result.plant.pinned_sequences)
    return replace(result, evaluation=Evaluation(frozen_plant, result.plan), seconds=0.0)
