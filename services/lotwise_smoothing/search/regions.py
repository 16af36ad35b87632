"""Selection of regions: groups of related stock points and periods that are replanned together."""

from itertools import pairwise

import numpy as np

from lotwise_model.arrays import BoolArray, IntArray, group_rows
from lotwise_model.problem import Problem
from lotwise_smoothing.annealing.anneal import Focus


def build_full_focus(problem: Problem) -> Focus:
    """Return a focus on all periods and all stock points, in order of BOM level."""
    return Focus(np.argsort(problem.levels, kind="stable"), 0, problem.horizon)


def build_order_mask(problem: Problem, focus: Focus) -> BoolArray:
    """Return a `[route, period]` mask of the orders in `focus`."""
    cell_mask = np.zeros(problem.point_shape, np.bool_)
    cell_mask[focus.point_indices, focus.first_period : focus.end_period] = True
    return cell_mask[problem.routes.point]


class RegionSampler:
    """Samples connected regions.

    Stock points are neighbours if one is an input of the other, or if they share a resource.
    """

    def __init__(self, problem: Problem, neighbour_sample_size: int) -> None:
        self._neighbour_sample_size = neighbour_sample_size
        inputs, steps, point_by_route = problem.inputs, problem.steps, problem.routes.point
        self._point_count, self._horizon = problem.point_shape
        parent_points = point_by_route[inputs.route]
        self._bom_neighbours = _group_values(
            np.append(parent_points, inputs.point), np.append(inputs.point, parent_points), self._point_count
        )
        self._resources_by_point = _group_values(point_by_route[steps.route], steps.resource, self._point_count)
        self._points_by_resource = _group_values(steps.resource, point_by_route[steps.route], len(problem.resources))

    def sample_region(
        self, point: int, period: int, cell_count: int, period_count: int, rng: np.random.Generator
    ) -> Focus:
        """Return a random connected region around a stock point and a period.

        Args:
            point: The index of a stock point that the region contains.
            period: A period that the region contains.
            cell_count: The approximate number of cells in the region.
            period_count: The minimum number of periods in the region. It is capped at the horizon.
            rng: The random number generator.
        """
        point_indices = self._grow_cluster(
            point, min(max(cell_count // min(period_count, self._horizon), 1), self._point_count), rng
        )
        period_count = min(max(period_count, cell_count // len(point_indices)), self._horizon)
        first_period = min(max(period - int(rng.integers(period_count)), 0), self._horizon - period_count)
        return Focus(point_indices, first_period, first_period + period_count)

    def sort_points_by_distance(self, point: int, rng: np.random.Generator) -> IntArray:
        """Return all stock points in a random breadth-first order from `point`."""
        return self._grow_cluster(point, self._point_count, rng)

    def partition_problem(self, partition_count: int, rng: np.random.Generator) -> list[Focus]:
        """Split the problem into `partition_count` regions.

        The regions are ordered so that consecutive regions are rarely neighbours.
        """
        point_groups = np.array_split(
            self.sort_points_by_distance(int(rng.integers(self._point_count)), rng), partition_count
        )
        half_count = (partition_count + 1) // 2
        partition_order = sorted(range(partition_count), key=lambda partition_index: partition_index % half_count)
        return [Focus(point_groups[partition_index], 0, self._horizon) for partition_index in partition_order]

    def _grow_cluster(self, start_point: int, point_count: int, rng: np.random.Generator) -> IntArray:
        """Return the first `point_count` stock points of a randomised breadth-first search from `start_point`."""
        shuffled_points = iter(rng.permutation(self._point_count).tolist())
        cluster, visited_points = [start_point], {start_point}
        for queue_index in range(point_count):
            if queue_index == len(cluster):  # The connected component is exhausted, so start another.
                cluster.append(next(point for point in shuffled_points if point not in visited_points))
                visited_points.add(cluster[-1])
            if len(cluster) >= point_count:
                break
            neighbours = list(self._bom_neighbours[cluster[queue_index]])
            for resource in self._resources_by_point[cluster[queue_index]]:
                resource_points = self._points_by_resource[resource]
                if len(resource_points) <= 2 * self._neighbour_sample_size:
                    neighbours += resource_points
                else:
                    sample_size = (
                        self._neighbour_sample_size if len(self._resources_by_point[cluster[queue_index]]) == 1 else 1
                    )
                    neighbours += [
                        resource_points[sample_index]
                        for sample_index in rng.integers(len(resource_points), size=sample_size)
                    ]
            new_points = [point for point in dict.fromkeys(neighbours) if point not in visited_points]
            rng.shuffle(new_points)
            cluster += new_points
            visited_points.update(new_points)
        return np.array(cluster[:point_count], np.int64)


def _group_values(group_indices: IntArray, values: IntArray, group_count: int) -> list[list[int]]:
    """Return `group_count` lists, each with the `values` that `group_indices` assigns to that group."""
    start_offsets, row_indices = group_rows(group_indices, group_count)
    sorted_values, boundaries = values[row_indices].tolist(), start_offsets.tolist()
    return [sorted_values[start_offset:end_offset] for start_offset, end_offset in pairwise(boundaries)]
