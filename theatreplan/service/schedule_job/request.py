"""What a command or a DAG asks of a run."""

from dataclasses import dataclass
from datetime import date

from theatreplan.optimizer.problem import Preset


@dataclass(frozen=True, kw_only=True)
class Request:
    """The choices for one run. Where one is None, the clock or the settings decide."""

    start: date
    """The horizon's first day."""
    triggered_by: str
    today: date | None = None
    time_limit: float | None = None
    """The solver's limit, in seconds."""
    from_scratch: bool = False
    """Ignore this horizon's published bookings. Otherwise a second run is a replan, and keeps them."""
    accept_shrink: bool = False
    """Go on even if a table has far fewer rows than before, or the horizon has no session."""
    accept_changes: bool = False
    """Publish a nightly replan even if it moves or cancels many patients."""
    policy: Preset | None = None
    nightly: bool = False
    """Give new admissions `notice_days` of notice. Report a pin that does not fit, and do not stop."""
    scheduled: bool = False
    """The timetable started it, and not a person. If its horizon is published, it can be held as a nightly run can."""
