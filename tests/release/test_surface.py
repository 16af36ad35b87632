import pytest

from tests.release.surface import describe_surface, read_recorded_surface

pytestmark = pytest.mark.integration


def test_released_interface_is_still_available(tmp_path):
    """If this fails, restore the missing interface instead of removing its line from surface.txt."""
    assert sorted(read_recorded_surface() - describe_surface(tmp_path)) == []
