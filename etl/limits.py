"""The largest input that is accepted. Each limit is far above any real hospital."""

from theatreplan.etl.errors import input_error

FILE_BYTES = 50_000_000
LOG_BYTES = 150_000_000
SETTINGS_BYTES = 1_000_000
UNPACKED_BYTES = 300_000_000
WORKBOOK_CELLS = 10_000_000
"""Counted in all sheets together, each as the rectangle from A1 to the last row and column in use."""
LOADER_BYTES = 1_000_000_000
"""The memory in which an .xls or .ods workbook must load."""
KEY_PARTS = 20
"""The parts of a dotted key in hospital.toml."""
LINE_CHARACTERS = 100_000
TABLE_ROWS = 200_000
LOG_ROWS = 500_000
FILTERED_ROWS = 1_000_000
"""The rows of one table that `[filter]` leaves out."""
HORIZON_DAYS = 92
SESSIONS = 10_000
"""Only the sessions inside the horizon count."""
CHOICES = 5_000_000
"""Pairs of a kind of case and a session of its specialty."""
WEIGHT_SETS = 2_000


def enforce(source: str, size: int, limit: int, what: str, remedy: str) -> None:
    """Raise InputError if `size` is over `limit`. `what` names the things that are counted."""
    if size > limit:
        raise input_error(source, f"exceeds the limit of {limit:,} {what}", remedy)
