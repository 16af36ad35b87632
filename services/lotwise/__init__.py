"""Production plans that fit the machines.

    import lotwise

    result = lotwise.plan("examples/plants/tablets", seconds=2)
    print(result.status, result.cost)

The names in `__all__` are the whole public interface. Each is imported when it is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from lotwise._api.analyses import export_mps, headroom, prices, rank_factors, sweep, why_short
    from lotwise._api.client import Client
    from lotwise._api.comparison import Comparison
    from lotwise._api.planning import InputNotice, actions, compare, evaluate, pegging, plan, read
    from lotwise._api.reports import report
    from lotwise_model.evaluation.evaluator import Evaluation
    from lotwise_model.issues import InputError
    from lotwise_model.plan import Plan
    from lotwise_model.plant import Plant
    from lotwise_model.results.result import Result
    from lotwise_model.results.solve_request import NotApplicableError
    from lotwise_transport.errors import ServiceError

__all__ = [
    "Client",
    "Comparison",
    "Evaluation",
    "InputError",
    "InputNotice",
    "NotApplicableError",
    "Plan",
    "Plant",
    "Result",
    "ServiceError",
    "actions",
    "compare",
    "evaluate",
    "export_mps",
    "headroom",
    "pegging",
    "plan",
    "prices",
    "rank_factors",
    "read",
    "report",
    "sweep",
    "why_short",
]

_NAMES_BY_MODULE = {
    "lotwise._api.planning": ["InputNotice", "actions", "compare", "evaluate", "pegging", "plan", "read"],
    "lotwise._api.client": ["Client"],
    "lotwise._api.comparison": ["Comparison"],
    "lotwise._api.analyses": ["export_mps", "headroom", "prices", "rank_factors", "sweep", "why_short"],
    "lotwise._api.reports": ["report"],
    "lotwise_model.evaluation.evaluator": ["Evaluation"],
    "lotwise_model.issues": ["InputError"],
    "lotwise_model.results.solve_request": ["NotApplicableError"],
    "lotwise_model.plan": ["Plan"],
    "lotwise_model.plant": ["Plant"],
    "lotwise_model.results.result": ["Result"],
    "lotwise_transport.errors": ["ServiceError"],
}


def __getattr__(name: str) -> object:
    for module_name, exported_names in _NAMES_BY_MODULE.items():
        if name in exported_names:
            return getattr(import_module(module_name), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
