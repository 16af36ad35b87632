"""Paginated lists of plants, revisions and plans, and comparison of plans."""

import asyncio

from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.results.orders import has_sites_or_named_routes
from lotwise_planner.difference import Difference
from lotwise_planner.server.heads import HeadManager, get_journal_entry
from lotwise_planner.server.quotes import encode_quote, find_rush_order
from lotwise_transport.config import callers
from lotwise_transport.conversion.messages import encode_dataclass, truncate_value
from lotwise_transport.conversion.shared_costs import encode_shared_costs
from lotwise_transport.errors import NotFoundError, PreconditionError
from lotwise_transport.storage.store import StoredPlan, find_object_name
from lotwise_transport.v1 import history_pb2, plan_pb2
from lotwise_transport.v1.history_pb2 import PlanInfo, PlantInfo, Revision
from lotwise_transport.v1.planner_pb2 import ComparePlansRequest
from lotwise_transport.v1.store_pb2 import StoredHead

_DEFAULT_PAGE_SIZE, _MAX_PAGE_SIZE = 50, 500


class History:
    """Read-only queries. Each list method returns a page and the next page's token, which is empty after the last."""

    def __init__(self, head_manager: HeadManager) -> None:
        self._head_manager, self._store = head_manager, head_manager.store

    async def list_plants(self, page_size: int, page_token: str) -> tuple[list[PlantInfo], str]:
        page: list[PlantInfo] = []
        page_size = resolve_page_size(page_size)
        remaining_ids = [plant_id for plant_id in await self._store.list_plant_ids() if plant_id >= page_token]
        remaining_ids = list(filter(callers.get_current_caller().can_access, remaining_ids))
        while remaining_ids and len(page) < page_size:
            batch_ids, remaining_ids = remaining_ids[: page_size - len(page)], remaining_ids[page_size - len(page) :]
            heads = await asyncio.gather(*map(self._store.get_head, batch_ids))
            page += [head.record.info for head in heads if head.record.info.revision]
        return page, remaining_ids[0] if remaining_ids else ""

    async def list_revisions(self, head: StoredHead, page_size: int, page_token: str) -> tuple[list[Revision], str]:
        page: list[Revision] = []
        revision_number = parse_page_token(page_token, head.info.revision)
        while revision_number and len(page) < resolve_page_size(page_size):
            page.append(await self.get_revision(head, revision_number))
            revision_number -= len(page[-1].changes)
        return page, str(revision_number or "")

    async def get_revision(self, head: StoredHead, revision_number: int) -> Revision:
        if (revision := await get_journal_entry(self._store, head, Revision, f"revisions.{revision_number}")) is None:
            reason = (
                "it was merged into a later one" if revision_number < head.info.revision else "it does not exist yet"
            )
            raise NotFoundError(f"{head.info.plant_id} has no revision {revision_number}: {reason}")
        revision.pruned = not find_object_name(head.revisions, str(revision_number))
        return revision

    async def list_plans(self, head: StoredHead, page_size: int, page_token: str) -> tuple[list[PlanInfo], str]:
        newest_plan_number = parse_page_token(page_token, head.plan_count)
        remaining_count = max(newest_plan_number - resolve_page_size(page_size), 0)
        lookups = (
            get_journal_entry(self._store, head, PlanInfo, f"plans.{plan_number}")
            for plan_number in range(newest_plan_number, remaining_count, -1)
        )
        page = [plan_info for plan_info in await asyncio.gather(*lookups) if plan_info]
        for plan_info in page:
            plan_info.pruned = not find_object_name(head.plans, plan_info.plan_id)
        return page, str(remaining_count or "")

    async def wait_for_plan(self, plant_id: str, revision: int) -> PlanInfo:
        """Wait for a plan that includes `revision`, and return the plan's info. A `revision` of 0 means the newest.

        Raises:
            NotFoundError: If the plant or the revision does not exist.
            PreconditionError: If planning failed.
        """
        newest_revision = (await self._store.get_existing_head(plant_id)).info.revision
        if (target_revision := revision or newest_revision) > newest_revision:
            raise NotFoundError(f"{plant_id} has no revision {target_revision}; its newest is {newest_revision}")
        head = await self._head_manager.wait_for_head(
            plant_id,
            lambda candidate_head: (
                max(candidate_head.info.plan.revision, candidate_head.info.failure.revision) >= target_revision
            ),
        )
        if head.info.plan.revision < target_revision:
            failure = head.info.failure
            raise PreconditionError(f"revision {failure.revision} could not be planned: {failure.reason}")
        return head.info.plan

    async def compare_plans(self, request: ComparePlansRequest) -> history_pb2.Difference:
        head = await self._store.get_existing_head(request.plant_id)
        new_plan = await self._store.load_plan_from_head(head, request.after_plan_id)
        if not (old_plan_id := request.before_plan_id or new_plan.info.previous_plan_id):
            raise NotFoundError(f"{new_plan.info.plan_id} is the first plan, so it has no previous plan")
        old_plan = await self._store.load_plan_from_head(head, old_plan_id)
        rush_order = find_rush_order(new_plan) if new_plan.info.previous_plan_id == old_plan.info.plan_id else None
        difference = Difference(old_plan.result.evaluation, new_plan.result.evaluation, request.search, rush_order)
        return await asyncio.to_thread(
            encode_difference, difference, old_plan, new_plan, request.skip, request.page_size
        )


def encode_difference(
    difference: Difference, old_plan: StoredPlan, new_plan: StoredPlan, offset: int = 0, page_size: int = 0
) -> history_pb2.Difference:
    """Convert the difference between two plans to a message.

    Args:
        difference: The comparison of the two plans.
        old_plan: The earlier stored plan.
        new_plan: The later stored plan.
        offset: The number of entries to skip in each list of changed orders.
        page_size: The maximum length of each list, or 0 for no limit.
    """
    message = history_pb2.Difference(
        before=old_plan.info,
        after=new_plan.info,
        counts=encode_dataclass(plan_pb2.OrderCounts, difference.counts),
        orders_found=len(difference.item_differences),
        slips_found=len(difference.slip_cells),
        shared=encode_shared_costs(difference.old_evaluation, difference.new_evaluation),
    )
    if new_plan.info.previous_plan_id == old_plan.info.plan_id:
        message.counts.cost = new_plan.info.summary.changes.cost
        message.unrelated_saving = new_plan.record.scenario.unrelated_saving
    if difference.rush_order:
        message.quote.CopyFrom(encode_quote(difference, message.unrelated_saving))
    order_ids, page = (
        {**old_plan.order_ids, **new_plan.order_ids},
        slice(offset, offset + page_size if page_size else None),
    )
    for order in difference.item_differences.list_differences(order_ids, page):
        message.orders.add(**vars(order))
    if has_sites_or_named_routes(difference.old_evaluation.plant) or has_sites_or_named_routes(
        difference.new_evaluation.plant
    ):
        message.route_orders_found = len(difference.route_differences)
        for order in difference.route_differences.list_differences(order_ids, page):
            message.route_orders.add(**vars(order))
    for slip in difference.list_slips(slice(page_size or None)):
        message.slips.add(**vars(slip))
    for late_order in difference.list_late_orders()[: page_size or None]:
        message.late_orders.add(**vars(late_order))
    return message


def resolve_page_size(requested_size: int) -> int:
    if requested_size < 0:
        raise InputError([ValidationIssue("expected a number of at least 0", "page_size", value=str(requested_size))])
    return min(requested_size or _DEFAULT_PAGE_SIZE, _MAX_PAGE_SIZE)


def parse_page_token(page_token: str, newest_number: int) -> int:
    """Return the number of the first entry on the page `page_token`, or `newest_number` if the token is empty.

    Entries are listed in descending order of number, so new entries do not shift existing pages.

    Raises:
        InputError: If `page_token` is malformed.
    """
    if page_token and not (page_token.isascii() and page_token.isdecimal() and len(page_token) < 12):
        raise InputError(
            [ValidationIssue("expected the next_page_token of a page", "page_token", value=truncate_value(page_token))]
        )
    return min(int(page_token or newest_number), newest_number)
