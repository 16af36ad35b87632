"""The planning pipeline in one process, with the services' functions as its ports and no broker."""

from collections.abc import Callable
from functools import cache, partial

from numba.core import event

from lotwise_lotsizing import batch_sizing
from lotwise_model.plant import Plant
from lotwise_model.results.options import Method
from lotwise_mrp.actions import derive_actions
from lotwise_mrp.explosion import explode_requirements
from lotwise_planner.pipeline import Ports, prepare_plant_for_explosion
from lotwise_smoothing import smooth
from lotwise_smoothing.mip import highs

PORTS = Ports(
    explode=partial(explode_requirements, size_lots=batch_sizing.size_lots),
    smooth=smooth.smooth_capacity,
    trace=derive_actions,
)


def load_kernels(plant: Plant, method: Method, on_compile: Callable[[], None] = lambda: None) -> None:
    """Load the compiled kernels that `method` needs, so that the time limit excludes loading.

    Args:
        plant: The plant that will be planned.
        method: The planning method.
        on_compile: Called once, before compilation, if any kernel is not in the cache.
    """
    notify_once = cache(on_compile)
    with event.install_listener("numba:compile", _CompileListener(notify_once)):
        batch_sizing.precompile_kernels(prepare_plant_for_explosion(plant, method).items.lot_rule)
        if method is Method.AUTO:
            if not smooth.is_compiled(plant):
                notify_once()
            smooth.load_kernels(plant)
        elif method in (Method.MIP, Method.LP, Method.ITERATED_LP):
            highs.wait_for_worker()


class _CompileListener(event.Listener):  # type: ignore[misc]
    def __init__(self, on_compile: Callable[[], None]) -> None:
        self.on_compile = on_compile

    def on_start(self, _: object) -> None:
        self.on_compile()

    def on_end(self, _: object) -> None:
        pass
