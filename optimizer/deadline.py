"""The time limit that all stages of a solve share."""

from dataclasses import dataclass, field, replace
from threading import Event
from time import perf_counter


@dataclass(frozen=True)
class Deadline:
    """A time limit that ends `limit` seconds after its creation, or when `stop` is set."""

    limit: float
    stop: Event = field(default_factory=Event)
    started: float = field(default_factory=perf_counter)

    @property
    def elapsed(self) -> float:
        """The seconds since the start."""
        return perf_counter() - self.started

    @property
    def left(self) -> float:
        """The seconds that remain. It is 0 once the time is up or `stop` is set."""
        return 0.0 if self.stop.is_set() else max(0.0, self.limit - self.elapsed)

    def share(self, share: float) -> "Deadline":
        """Return a deadline with the same start, and only this share of the limit."""
        return replace(self, limit=self.limit * share)
