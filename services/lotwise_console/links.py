"""URLs of a plant's pages. Names are passed as query parameters, where any character can be encoded."""

import re
from dataclasses import dataclass
from urllib.parse import parse_qs, urlencode

from lotwise_model.text.number_format import Kind
from lotwise_reporting.rendering.layout import Cell
from lotwise_transport.v1.history_pb2 import Scenario

_LOCAL_PATH = re.compile(r"/(?![/\\])[!-~]*")


def format_url(path: str, /, **parameters: object) -> str:
    query = urlencode({name: value for name, value in parameters.items() if value}, doseq=True)
    return f"{path}?{query}" if query else path


def update_url(url: str, /, **parameters: object) -> str:
    """Return `url` with `parameters` set in its query. An empty value removes the parameter."""
    path, _, query = url.partition("?")
    return format_url(path, **parse_qs(query) | parameters)


def sanitize_redirect_url(url: str, default: str) -> str:
    """Return `url` if it is a path on this site, or else `default`. This prevents open redirects."""
    return url if _LOCAL_PATH.fullmatch(url) else default


@dataclass(frozen=True)
class Links:
    """Builds the URLs of the pages of one plant and plan."""

    plant_id: str
    plan_id: str = ""  # Empty for the current plan.

    def build_url(self, view: str = "", /, **parameters: object) -> str:
        return format_url(f"/plants/{self.plant_id}/{view}".rstrip("/"), **{"plan": self.plan_id, **parameters})

    def with_plan(self, plan_id: str) -> "Links":
        return Links(self.plant_id, plan_id)

    def build_scenario_action_url(self, scenario: Scenario, action: str) -> str:
        """Return the URL for `action` on `scenario`. It includes the creation time, because an id can be reused."""
        create_time = scenario.plan.create_time.ToNanoseconds()
        return self.build_url(f"what-if/{scenario.scenario_id}/{action}", plan="", created=create_time)

    def build_item_url(self, point_id: str) -> str:
        return self.build_url("item", item=point_id)

    def build_load_url(self, resource_id: str, period_id: str = "") -> str:
        return self.build_url("capacity", resource=resource_id, period=period_id)

    def build_cell_url(self, cell: Cell) -> str | None:
        if cell.kind is Kind.ITEM:
            return self.build_item_url(cell.stock_point)
        return self.build_load_url(str(cell.value)) if cell.kind is Kind.RESOURCE else None
