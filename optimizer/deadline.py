"""The one time limit that every stage of a solve looks at."""

from dataclasses import dataclass, field, replace
from threading import Event
from time import perf_counter


@dataclass(frozen=True)
class Deadline:
    """Runs from its creation, for `limit` seconds or until `stop` is set."""

    limit: float
    stop: Event = field(default_factory=Event)
    started: float = field(default_factory=perf_counter)

    @property
    def elapsed(self) -> float:
        return perf_counter() - self.started

    @property
    def left(self) -> float:
        return 0.0 if self.stop.is_set() else max(0.0, self.limit - self.elapsed)

    def share(self, share: float) -> "Deadline":
        """The same clock, with only this share of the limit."""
        return replace(self, limit=self.limit * share)
