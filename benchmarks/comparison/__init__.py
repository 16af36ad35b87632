"""The components of `benchmarks.optimiser`, which runs lotwise and the peer on the same plants."""


class BenchmarkError(Exception):
    """The benchmark cannot continue. The message gives the location and the cause."""
