"""Give a snapshot the model of its wards. The learning is imported only when there is a history to learn from."""

from dataclasses import replace
from typing import TYPE_CHECKING

from theatreplan.etl.case_row import list_units
from theatreplan.etl.snapshot import Snapshot
from theatreplan.etl.validation.theatre_log import TheatreLog
from theatreplan.optimizer.wards import WardModel, WardState

if TYPE_CHECKING:
    from theatreplan.estimates.ward_study import WardStudy


def add_ward_model(snapshot: Snapshot, log: TheatreLog | None) -> Snapshot:
    """Return the snapshot with its `wards`, and a warning if their forecast is not to be trusted.

    The snapshot has its estimates already, and `add_census` has not yet counted its inpatients.
    """
    if snapshot.settings.estimates.use == "never":
        log = None
    if not snapshot.beds or not (log or snapshot.emergencies):
        today = (snapshot.as_of - snapshot.settings.start).days
        return replace(snapshot, wards=WardState(_make_prior(snapshot), today))
    study = study_wards(snapshot, log)
    return replace(snapshot, wards=study.state, findings=snapshot.findings + study.warnings)


def study_wards(snapshot: Snapshot, log: TheatreLog | None) -> "WardStudy":
    """Return what the log and the snapshot's emergencies say of its wards."""
    from theatreplan.estimates.ward_study import WardStudy

    return WardStudy.of(snapshot, log, _make_prior(snapshot))


def _make_prior(snapshot: Snapshot) -> WardModel:
    """Return the model without a history. A unit in which nobody is known to stay the night is a day unit."""
    in_use = {unit for case in snapshot.cases if case["stay_days"] for unit in list_units(case)}
    overnight = {
        unit
        for case in snapshot.cases
        if (case["stay_days"] or 0) > 1 or case["preop_days"]
        for unit in list_units(case)
    }
    overnight |= {row["bed_unit"] for row in snapshot.emergencies or ()}
    return WardModel(stay_sd_share=snapshot.settings.risk.stay_sd_share, day_units=tuple(sorted(in_use - overnight)))
