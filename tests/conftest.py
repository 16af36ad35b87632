import pytest
import structlog

from lotwise_smoothing.common import failures
from tests.support.search import deterministic_search  # noqa: F401
from tests.support.stack import broker, nats_server, nats_url, plant_id, stack  # noqa: F401

# In-process services log through pytest's capture, not to the output of the command under test.
structlog.configure(
    processors=[structlog.processors.format_exc_info, structlog.processors.KeyValueRenderer()],
    logger_factory=structlog.stdlib.LoggerFactory(),
)


SERVER_FIXTURES = {"nats_server", "stack", "services", "browser"}


def pytest_collection_modifyitems(items):
    """Mark the tests that use `SERVER_FIXTURES` as `integration`, and move files with slow integration tests first.

    Each file runs on one worker, so a late start of a long file would leave the other workers idle.
    """
    for item in items:
        if SERVER_FIXTURES.intersection(item.fixturenames):
            item.add_marker(pytest.mark.integration)
    slowest_paths = {
        item.path for item in items if item.get_closest_marker("integration") and item.get_closest_marker("slow")
    }
    items.sort(key=lambda item: item.path not in slowest_paths)


@pytest.fixture(autouse=True)
def solver_failures():
    """Fail the test if a solver fails in this process. A test that expects a failure clears the yielded list."""
    recorded_failures = []
    with failures.capture_failures(recorded_failures.append):
        yield recorded_failures
    assert not recorded_failures
