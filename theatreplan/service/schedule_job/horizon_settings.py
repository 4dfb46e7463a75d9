"""The settings of a run. A published horizon keeps those that shape it, so that a new value cancels nobody."""

from sqlalchemy import Connection

from theatreplan.etl.settings import Settings
from theatreplan.etl.store import publications
from theatreplan.service.gaps import fit_into_gap
from theatreplan.service.schedule_job.request import Request

_KEPT_ALWAYS = (("horizon", "days"),)
_KEPT_WITH_THE_BOOKINGS = (
    ("model", "slot_minutes"),
    ("model", "turnover_minutes"),
    ("model", "default_sd_share"),
    ("risk", "max_overrun"),
)
"""These decide what fits into a session. A run from scratch gives up the bookings, and takes the new values."""


def choose_settings(connection: Connection, current: Settings, request: Request) -> tuple[Settings, list[str]]:
    """Return the settings for the request's horizon, and a note for each that differs from the `current` one."""
    settings = fit_into_gap(connection, current.with_start(request.start).with_preset(request.policy))
    published = publications.read_settings(connection, request.start)
    notes = []
    for name, key in _KEPT_ALWAYS if request.from_scratch else _KEPT_ALWAYS + _KEPT_WITH_THE_BOOKINGS:
        section = getattr(settings, name)
        value = published.get(name, {}).get(key, getattr(section, key))
        if value != getattr(section, key):
            settings = settings.model_copy(update={name: section.model_copy(update={key: value})})
            kept = f"no [{name}] {key}" if value is None else f"[{name}] {key} = {value:g}"
            notes.append(f"The horizon from {request.start} was published with {kept}, and keeps that")
    return settings, notes
