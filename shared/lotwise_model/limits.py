"""Limits on input size. Each limit is checked before the corresponding memory is allocated."""

from lotwise_model.issues import InputError, ValidationIssue

MAX_FILE_BYTES = 256 * 2**20
MAX_UNPACKED_BYTES = 512 * 2**20  # Applies to one zip file or workbook, and to the total of a plant's files.
MAX_LINE_BYTES = 2**20
MAX_FILES = 10_000
MAX_ROWS = 12_000_000
MAX_COLUMNS = 16_384
MAX_FILLED_COLUMNS = 2_500
MAX_TABLE_CELLS = 60_000_000
MAX_SHEET_CELLS = 20_000_000  # A workbook's cells take far more memory than those of a text file.
MAX_ITEMS = 1_000_000
MAX_PERIODS = 2_000
MAX_CELLS = 20_000_000  # For one grid by period.
MAX_BOM_DEPTH = 250
MAX_NUMBER = 1e15  # Above this, a float cannot count single units reliably.


def check_limit(count: int, limit: int, description: str, source: str = "") -> None:
    """Check a count against its limit.

    Args:
        count: The actual count.
        limit: The maximum count.
        description: What is counted, as a plural noun for the error message.
        source: The file or table to name in the error.

    Raises:
        InputError: If `count` exceeds `limit`.
    """
    if count > limit:
        raise InputError([ValidationIssue(f"{count:,} {description} are more than the limit of {limit:,}", source)])


def check_plant_size(item_count: int, period_count: int, resource_count: int = 0) -> None:
    """Check the dimensions of a plant against the limits.

    Args:
        item_count: The number of stock points.
        period_count: The number of periods.
        resource_count: The number of resources.

    Raises:
        InputError: If the item count, the period count or the cell count of a grid exceeds its limit.
    """
    check_limit(item_count, MAX_ITEMS, "items", "items")
    check_limit(period_count, MAX_PERIODS, "periods", "periods")
    check_limit(item_count * period_count, MAX_CELLS, "items × periods", "items")
    check_limit(resource_count * period_count, MAX_CELLS, "resources × periods", "resources")
