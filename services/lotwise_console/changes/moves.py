"""Converts the move of a run to another line, period or position into firm orders and a pinned sequence."""

from lotwise_console.changes.firm_orders import build_firm_change
from lotwise_console.views.board import Board
from lotwise_model.issues import InputError, ValidationIssue
from lotwise_transport.v1.changes_pb2 import Change, PinLine, SequencePinned


def build_move_changes(
    board: Board, step_index: int, source_period: int, target_resource: int, target_period: int, position: int
) -> list[Change]:
    """Return the changes that move a run: firm orders and, on a sequenced resource, a pinned sequence.

    Args:
        board: The line board of the displayed plan.
        step_index: The routing step of the run.
        source_period: The index of the run's current period.
        target_resource: The index of the resource to move it to.
        target_period: The index of the period to move it to.
        position: The 1-based position in the target sequence, counted without the moved run.

    Raises:
        InputError: If the run cannot use the target, or the move would have no effect.
    """
    evaluation, problem = board.evaluation, board.evaluation.problem
    steps, planned_quantities, resource_id = (
        problem.steps,
        evaluation.plan.quantities,
        problem.resources.ids[target_resource],
    )
    source_route, target_step_index = (
        int(steps.route[step_index]),
        board.find_alternative_steps(step_index, target_period).get(target_resource),
    )
    if target_step_index is None:
        raise InputError([ValidationIssue(f"{problem.format_route_label(source_route)} cannot run on {resource_id}")])
    target_route, period_id = int(steps.route[target_step_index]), problem.periods.ids[target_period]
    is_same_cell = (target_route, target_period) == (source_route, source_period)
    if not (is_same_cell or problem.routes.is_open[target_route, target_period]):
        raise InputError(
            [ValidationIssue(f"the route {problem.format_route_label(target_route)} is closed in {period_id}")]
        )
    if is_same_cell and not problem.resources.is_sequenced[target_resource]:
        raise InputError([ValidationIssue(f"{resource_id} has no changeovers, so the order of its runs costs nothing")])

    quantity = planned_quantities[source_route, source_period] + (
        0.0 if is_same_cell else planned_quantities[target_route, target_period]
    )
    firm_quantities = {(source_route, source_period): 0.0} | {(target_route, target_period): float(quantity)}
    changes = [Change(orders_firmed=build_firm_change(evaluation, firm_quantities, [firm_quantities]))]
    if problem.resources.is_sequenced[target_resource]:
        target_sequence = [
            other_step_index
            for other_step_index in board.list_running_steps(target_resource, target_period)
            if not (is_same_cell and other_step_index == step_index)
        ]
        earlier_steps, later_steps = (
            [other_step_index for other_step_index in subsequence if other_step_index != target_step_index]
            for subsequence in (target_sequence[: position - 1], target_sequence[position - 1 :])
        )
        pin_lines = (
            PinLine(
                resource=resource_id,
                period=period_id,
                item=problem.points.ids[problem.routes.point[pinned_route]],
                route=problem.routes.name[pinned_route],
            )
            for pinned_route in steps.route[[*earlier_steps, target_step_index, *later_steps]].tolist()
        )
        changes.append(Change(sequence_pinned=SequencePinned(lines=pin_lines)))
    return changes


def build_unpin_changes(board: Board, step_index: int, period: int) -> list[Change]:
    """Return the changes that unfirm the run of `step_index` in `period` and unpin its resource's sequence."""
    problem = board.evaluation.problem
    resource_id, period_id = problem.resources.ids[problem.steps.resource[step_index]], problem.periods.ids[period]
    return [
        Change(
            orders_firmed=build_firm_change(board.evaluation, {(int(problem.steps.route[step_index]), period): None})
        ),
        Change(sequence_pinned=SequencePinned(lines=[PinLine(resource=resource_id, period=period_id, unpin=True)])),
    ]
