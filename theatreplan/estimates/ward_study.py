"""What a hospital's theatre log and its emergencies say of its wards."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import date
from functools import cache, cached_property
from statistics import fmean, median_low
from typing import Any, Self

from theatreplan.analytics.wards.backtest import WardBacktest, WardHistory, run_backtest
from theatreplan.analytics.wards.emergencies import EmergencyStay, find_last_known_day, learn_emergencies
from theatreplan.analytics.wards.stays import PastStay
from theatreplan.etl.labels import label_key
from theatreplan.etl.snapshot import Record, Snapshot
from theatreplan.etl.validation.theatre_log import DONE, TheatreLog
from theatreplan.optimizer.wards import ANY_UNIT, Occupant, WardModel, WardState
from theatreplan.words import format_count

_FEWEST_FOR_A_MEAN = 5
_FEWEST_EMERGENCY_DAYS = 28


@dataclass(frozen=True)
class WardStudy:
    """The model of a snapshot's wards, and its back-test."""

    history: WardHistory
    start: date

    @classmethod
    def of(cls, snapshot: Snapshot, log: TheatreLog | None, prior: WardModel) -> Self:
        """Study the log and the emergencies. The snapshot's cases have the stays that a schedule would take."""
        closed = _find_closed_weekdays(snapshot.beds or ())
        emergencies = [
            EmergencyStay(
                row["bed_unit"],
                date.fromisoformat(row["admitted_on"]),
                date.fromisoformat(row["discharged_on"]) if row["discharged_on"] else None,
            )
            for row in snapshot.emergencies or ()
            if row["bed_unit"] in closed
        ]
        stays = list(_list_past_stays(snapshot, log)) if log else []
        return cls(WardHistory(stays, emergencies, snapshot.as_of, closed, prior), snapshot.settings.start)

    @cached_property
    def state(self) -> WardState:
        """The learnt model, with the emergencies who are in a bed."""
        history, last_known = self.history, self._last_known_day
        model = history.learn(history.as_of)
        if last_known < history.as_of:
            model = replace(model, emergencies=learn_emergencies(history.emergencies, last_known))
        # Whoever is known to have left on that day takes no bed on a later one.
        present = [stay for stay in history.emergencies if (stay.last_day or date.max) > last_known]
        admissions = sorted((stay.unit, (stay.admitted - self.start).days) for stay in present)
        occupants = tuple(Occupant(unit, day, day, emergency=True) for unit, day in admissions)
        return WardState(model, (history.as_of - self.start).days, occupants, (last_known - self.start).days)

    @cached_property
    def backtest(self) -> WardBacktest | None:
        return run_backtest(self.history)

    @property
    def warnings(self) -> list[str]:
        warnings = []
        if emergencies := self.history.emergencies:
            days = (self._last_known_day - min(stay.admitted for stay in emergencies)).days + 1
            if self._last_known_day < self.history.as_of:
                warnings.append(
                    f"emergencies: the last admission is on {self._last_known_day}, so the table seems out of date; "
                    "those since then are forecast, and not known"
                )
            if days < _FEWEST_EMERGENCY_DAYS or not any(stay.last_day for stay in emergencies):
                warnings.append(
                    "emergencies: the table has too little history for a good forecast; "
                    "give every admission of the last few months, with those who have left"
                )
        for unit, score in self.backtest.by_unit.items() if self.backtest else ():
            if score.is_poor:
                warnings.append(
                    f"The forecast of unit {unit} did poorly on the hospital's history: its 80% band held "
                    f"{score.coverage:.0%} of {format_count(score.days, 'day')}, and it expected "
                    f"{score.forecast_mean:.1f} patients a day where there were {score.actual_mean:.1f}; "
                    "take its chances of cancellation as rough"
                )
        return warnings

    @property
    def accuracy(self) -> dict[str, Any]:
        """The key `wards` of accuracy.json."""
        counts = {"stays": len(self.history.stays), "emergencies": len(self.history.emergencies)}
        if self.backtest is None:
            return counts | {"backtest": None}
        first_day, last_day, scores = self.backtest
        by_unit = {unit: score._asdict() | {"poor": score.is_poor} for unit, score in scores.items()}
        return counts | {"backtest": {"first_day": str(first_day), "last_day": str(last_day), "by_unit": by_unit}}

    @cached_property
    def _last_known_day(self) -> date:
        return find_last_known_day(self.history.emergencies, self.history.as_of)


def _find_closed_weekdays(beds: Iterable[Record]) -> dict[str, set[int]]:
    """Return, for each unit, the weekdays on which the beds table never has it open."""
    open_days: dict[str, set[int]] = defaultdict(set)
    for row in beds:
        open_days[row["bed_unit"]].update([date.fromisoformat(row["date"]).weekday()] if row["beds"] else [])
    return {unit: set(range(7)) - days for unit, days in open_days.items()}


def _list_past_stays(snapshot: Snapshot, log: TheatreLog) -> Iterator[PastStay]:
    """Yield the log's stays that had ended by the day of the snapshot, each with its planned days and its unit."""
    done = []
    for row in log.records if log.has_dates else ():
        if row["outcome"] == DONE and row["actual_stay_days"] is not None:
            surgery = date.fromisoformat(row["date"])
            if max(1, row["actual_stay_days"]) <= (snapshot.as_of - surgery).days + 1:
                done.append((surgery, row))
    usual = _UsualStays(snapshot, [row for _, row in done])
    for surgery, row in done:
        if planned_days := usual.find_planned_days(row):
            yield PastStay(surgery, planned_days, max(1, row["actual_stay_days"]), usual.find_unit(row, planned_days))


class _UsualStays:
    """Fills in what the log does not say of a stay, from the waiting cases of the same procedure."""

    def __init__(self, snapshot: Snapshot, done: list[Record]) -> None:
        self._key: Callable[[str | None], str] = cache(lambda name: label_key(name or ""))
        self._units = {self._key(row["bed_unit"]): row["bed_unit"] for row in snapshot.beds or ()}
        listed = _group(
            (self._key(case["procedure"]), case["stay_days"])
            for case in snapshot.cases
            if case["stay_days"] is not None
        )
        logged = _group((self._key(row["procedure"]), row["actual_stay_days"]) for row in done)
        self._planned_days = {
            name: round(fmean(days)) for name, days in logged.items() if len(days) >= _FEWEST_FOR_A_MEAN
        }
        self._planned_days |= {name: median_low(days) for name, days in listed.items()}
        self._planned_days.pop("", None)
        estimates = snapshot.estimates or {}
        origins = _group(
            (self._key(case["procedure"]), "stay_days" in estimates.get(case["case_id"], {})) for case in snapshot.cases
        )
        self._estimated = {name for name, flags in origins.items() if name and fmean(flags) > 0.5}
        """The procedures whose waiting cases have estimated stays. Their curves must vary around those."""
        units = _group(
            (kind, case["bed_unit"])
            for case in snapshot.cases
            if case["stay_days"] and case["bed_unit"]
            for kind in self._list_kinds(case["specialty"], case["procedure"], case["stay_days"])
        )
        self._usual_units = {kind: Counter(sorted(names)).most_common(1)[0][0] for kind, names in units.items()}

    def find_planned_days(self, row: Record) -> int | None:
        procedure = self._key(row["procedure"])
        if row["expected_stay_days"] is None or procedure in self._estimated:
            return self._planned_days.get(procedure)
        return int(row["expected_stay_days"])

    def find_unit(self, row: Record, planned_days: int) -> str:
        if row["bed_unit"]:
            return str(self._units.get(self._key(row["bed_unit"]), ANY_UNIT))
        kinds = self._list_kinds(row["specialty"], row["procedure"], planned_days)
        return next((self._usual_units[kind] for kind in kinds if kind in self._usual_units), ANY_UNIT)

    def _list_kinds(self, specialty: str | None, procedure: str | None, planned_days: int) -> list[Hashable]:
        """Return the kinds of case that are likely to share a stay's unit, from the narrowest."""
        specialty, procedure, is_overnight = self._key(specialty), self._key(procedure), planned_days > 1
        by_procedure: list[Hashable] = [("procedure", procedure, is_overnight)] if procedure else []
        return [*by_procedure, ("days", specialty, planned_days), ("specialty", specialty, is_overnight), is_overnight]


def _group(pairs: Iterable[tuple[Any, Any]]) -> dict[Any, list[Any]]:
    groups = defaultdict(list)
    for key, value in pairs:
        groups[key].append(value)
    return groups
