"""The per-request context and route factories. Handlers are synchronous and run in a thread, so they may block."""

import base64
import hashlib
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import PurePosixPath

import numpy as np
from google.protobuf.message import Message
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import FormData, UploadFile
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response
from starlette.routing import Route

from lotwise_console.backend import SCENARIO_PREFIX, Backend, FetchedPlan
from lotwise_console.links import Links, format_url, sanitize_redirect_url
from lotwise_console.middleware import get_token
from lotwise_console.rendering import render_html
from lotwise_console.views.what_if import WhatIfEffect, measure_effect
from lotwise_io.formats.sources import Upload
from lotwise_model.arrays import BoolArray, IntArray
from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.limits import MAX_FILE_BYTES, MAX_PERIODS
from lotwise_model.results.report import FILTERS, Query, Table, Window
from lotwise_model.tables.declaration import KeyedTable
from lotwise_reporting.filters import Selection, get_filter_choices, resolve_query
from lotwise_reporting.rendering.markup.tables import Sorting
from lotwise_transport.config import callers
from lotwise_transport.config.security import Access, TokenRegistry
from lotwise_transport.conversion.messages import M, from_bytes
from lotwise_transport.errors import ForbiddenError, NotFoundError, UnauthenticatedError
from lotwise_transport.grpc.planner import PlannerClient
from lotwise_transport.v1.history_pb2 import PlantInfo
from lotwise_transport.v1.planner_pb2 import Receipt

PAGE_SIZE = 50
_RECENT_REVISION_COUNT = 10
_MAX_FORM_FIELDS = 4 * MAX_PERIODS


@dataclass(frozen=True)
class Paging:
    page_number: int  # The 1-based page number.
    page_size: int
    row_count: int  # The total over all pages.

    @property
    def start_row(self) -> int:
        return (self.page_number - 1) * self.page_size

    @property
    def end_row(self) -> int:
        return min(self.start_row + self.page_size, self.row_count)


@dataclass(frozen=True, eq=False)
class RequestContext:
    request: Request
    form: FormData

    @property
    def backend(self) -> Backend:
        backend: Backend = self.request.app.state.backend
        return backend

    @property
    def planner(self) -> PlannerClient:
        return self.backend.planner

    @property
    def tokens(self) -> TokenRegistry:
        tokens: TokenRegistry = self.request.app.state.tokens
        return tokens

    @property
    def caller(self) -> callers.Caller:
        return callers.get_current_caller()

    @property
    def can_write(self) -> bool:
        try:
            self.tokens.authorize_token(get_token(self.request), Access.WRITE)
        except (ForbiddenError, UnauthenticatedError):
            return False
        return True

    # Request parameters

    def __getitem__(self, name: str) -> str:
        """Return the path parameter, form field or query parameter `name`, or "" if there is none."""
        value = self.request.path_params.get(name) or self.form.get(name) or self.request.query_params.get(name)
        return value if isinstance(value, str) else ""

    @property
    def files(self) -> list[Upload]:
        uploads = (upload for upload in self.form.getlist("file") if isinstance(upload, UploadFile))
        return [
            Upload(PurePosixPath(upload.filename).name, upload.file.read()) for upload in uploads if upload.filename
        ]

    def decode_form_message(self, field_name: str, message_type: type[M]) -> M:
        """Decode the base64 form field `field_name`, which an earlier page embedded, as a `message_type`."""
        try:
            content = base64.b64decode(self[field_name], validate=True)
        except ValueError:
            raise InputError([ValidationIssue("is not valid base64; reload the page", field_name)]) from None
        return from_bytes(message_type, content)

    @property
    def return_url(self) -> str:
        """The URL of the page that submitted the form."""
        return sanitize_redirect_url(self["back"], self.links.build_url())

    def find_index(self, parameter_name: str, table: KeyedTable) -> int:
        """Return the index in `table` of the id in `parameter_name`. Raise NotFoundError if `table` has no such id."""
        if self[parameter_name] not in table.index:
            raise NotFoundError(f"the plan has no {parameter_name} {self[parameter_name]!r}")
        return table.index[self[parameter_name]]

    @property
    def query(self) -> Query:
        parameters = self.request.query_params
        filter_values = (
            tuple(filter(None, parameters.getlist(filter_name) or [self[filter_name]])) for filter_name in FILTERS
        )
        return Query(self["first"], self["last"], *filter_values)

    @property
    def page_number(self) -> int:
        return max(int(self["page"][:6]), 1) if self["page"].isdecimal() else 1

    @property
    def window(self) -> Window:
        """The requested search, sort order and page, for a call to another service."""
        start = (self.page_number - 1) * PAGE_SIZE
        return Window(self["search"], bool(self["totals"]), start, PAGE_SIZE, self["sort"])

    def compute_paging(self, row_count: int, page_size: int = PAGE_SIZE, default_row: int = 0) -> Paging:
        """Return the requested page, or else the page that contains `default_row`, clamped to the last page."""
        page_number = self.page_number if self["page"] else default_row // page_size + 1
        return Paging(min(page_number, max(math.ceil(row_count / page_size), 1)), page_size, row_count)

    @property
    def sorting(self) -> Sorting:
        return Sorting(self["sort"], lambda order: self.build_current_url(sort=order, page=""))

    def paginate_table(self, table: Table) -> tuple[Table, Paging]:
        """Search and sort `table` as requested, and return the requested page with its `Paging`."""
        matching_rows = table.search_rows(self["search"]).sort_rows(self["sort"])
        paging = self.compute_paging(len(matching_rows))
        return matching_rows.get_page(paging.start_row, paging.page_size), paging

    # The requested plant and plan

    @cached_property
    def plant_info(self) -> PlantInfo:
        return self.planner.get_plant(self["plant_id"])

    @cached_property
    def plan(self) -> FetchedPlan:
        return self.backend.get_plan(self.plant_info, self["plan"])

    @property
    def what_if_effect(self) -> WhatIfEffect | None:
        """The effect of the displayed scenario, or None if the plan that it was compared with is pruned."""
        try:
            base_plan = self.backend.get_plan(self.plant_info, self.plan.record.info.previous_plan_id)
        except NotFoundError:
            return None
        return measure_effect(base_plan.result, self.plan.result, self.plan.record.scenario.unrelated_saving)

    @cached_property
    def filter_choices(self) -> dict[str, list[str]]:
        """The possible values of each filter in this plant."""
        return {
            filter_name: sorted(set(names) - {""})
            for filter_name, names in get_filter_choices(self.plan.result.plant).items()
        }

    @cached_property
    def selection(self) -> Selection:
        plant = self.plan.result.plant
        return Selection(plant, resolve_query(plant, replace(self.query, first="", last="")))

    @property
    def search_mask(self) -> BoolArray:
        """A `[point]` mask: True if every search word occurs in the stock point's id, description or group."""
        items = self.plan.result.plant.items
        return self._compute_search_mask(map(" ".join, zip(items.ids, items.description, items.group, strict=True)))

    @property
    def visible_point_mask(self) -> BoolArray:
        return self.selection.point_mask & self.search_mask

    @property
    def visible_resource_indices(self) -> IntArray:
        resource_indices = self.selection.resource_indices
        return resource_indices[self._compute_search_mask(self.plan.result.plant.resources.ids)[resource_indices]]

    def _compute_search_mask(self, texts: Iterable[str]) -> BoolArray:
        """Return a mask of the `texts` that contain every word of the `search` parameter, ignoring case."""
        search_words = self["search"].casefold().split()
        return np.array([all(word in text.casefold() for word in search_words) for text in texts], np.bool_)

    # Changes

    def apply_change(self, change: Message, *, should_wait: bool = True, **request_fields: str) -> Receipt:
        """Apply `change` to the live plant. If `should_wait` is True, wait a limited time for the resulting plan.

        `request_fields` are further fields of the request, such as the `etag` that the change is conditional on.
        """
        receipt = self.planner.submit_change(self["plant_id"], change, **request_fields)
        if should_wait:
            self.backend.wait_for_plan(self["plant_id"], receipt.revision)
        return receipt

    @property
    def applied_change_description(self) -> str:
        """The planner's description of the change whose id is the `done` parameter, or ""."""
        if not self["done"]:
            return ""
        page = self.planner.call_rpc("ListRevisions", plant_id=self["plant_id"], page_size=_RECENT_REVISION_COUNT)
        return next(
            (
                change.description
                for revision in page.revisions
                for change in revision.changes
                if change.id == self["done"]
            ),
            "",
        )

    # URLs

    @property
    def links(self) -> Links:
        return Links(self["plant_id"], self["plan"])

    def build_current_url(self, **overrides: object) -> str:
        """Return the current page's URL with the query parameters in `overrides` replaced."""
        parameters = self.request.query_params
        return format_url(
            self.request.url.path,
            **{name: parameters.getlist(name) for name in parameters} | {"done": "", "ended": ""} | overrides,
        )

    # Responses

    def render_page(self, template_name: str, status: int = 200, /, **variables: object) -> Response:
        plant_info = self.plant_info if "plant_id" in self.request.path_params else None
        default_variables = {"stamp": compute_state_digest([plant_info]) if plant_info else ""}
        return render_html(
            self.request,
            template_name,
            status,
            **default_variables | variables,
            context=self,
            plant=plant_info,
            links=self.links,
        )


Handler = Callable[[RequestContext], Response]


def create_route(path: str, handler: Handler, method: str = "GET") -> Route:
    async def handle_request(request: Request) -> Response:
        async with request.form(max_files=100, max_fields=_MAX_FORM_FIELDS, max_part_size=MAX_FILE_BYTES) as form:
            return await run_in_threadpool(handler, RequestContext(request, form))

    return Route(path, handle_request, methods=[method], name=handler.__name__)


def create_plan_route(view: str, handler: Handler, method: str = "GET") -> Route:
    """Create a route for the plant page `view`, whose `handler` needs a plan.

    Until the first plan exists, the route shows a waiting page. A GET of a deleted scenario redirects to the live plan.
    """

    def handle_plan_request(context: RequestContext) -> Response:
        if not context.plant_info.HasField("plan"):
            return context.render_page("waiting.html")
        # Downloads are not redirected, because the live plan's file would be mistaken for the scenario's.
        is_download = "." in view or context["format"]
        if method == "GET" and not is_download and _is_scenario_missing(context):
            return redirect_to(context.build_current_url(plan="", ended="1"))
        return handler(context)

    return create_route(f"/plants/{{plant_id}}/{view}".rstrip("/"), handle_plan_request, method)


def _is_scenario_missing(context: RequestContext) -> bool:
    """Return whether the URL names a scenario that has been applied or dropped, for example in another tab."""
    try:
        return context["plan"].startswith(SCENARIO_PREFIX) and not context.plan
    except NotFoundError:
        return True


def redirect_to(url: str) -> Response:
    return RedirectResponse(url, 303)


def build_download_response(content: bytes | str, media_type: str, file_name: str) -> Response:
    """Return `content` as an attachment. `file_name` is not escaped, so it must not contain arbitrary user text."""
    return Response(
        content, media_type=media_type, headers={"content-disposition": f'attachment; filename="{file_name}"'}
    )


def compute_state_digest(plant_infos: Iterable[PlantInfo]) -> str:
    """Return a digest that changes whenever a page about `plant_infos` would change."""
    serialized_infos = (plant_info.SerializeToString(deterministic=True) for plant_info in plant_infos)
    return hashlib.sha256(b"".join(serialized_infos)).hexdigest()[:16]
