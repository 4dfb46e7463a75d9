"""How a long job tells the user what it is doing."""

from collections.abc import Callable
from itertools import count
from typing import TypeAlias

Show: TypeAlias = Callable[[str], None]
"""Shows a line of progress. A log leaves out a line that differs from the last only in its brackets."""


def show_nothing(_: str) -> None:
    """Ignore a line of progress."""


def start_counter(show: Show, activity: str, total: int, things: str) -> Callable[[], None]:
    """Show that none of `total` things is done, and return a function that counts one more.

    The percentage moves in steps of ten, so that a log gets eleven lines at most.
    """
    counts = count()

    def count_one() -> None:
        done = next(counts)
        tenths = 10 * done // max(1, total)
        show(f"{activity}, {10 * tenths}% ({done} of {total} {things})")

    count_one()
    return count_one
