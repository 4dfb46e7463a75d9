"""What a hospital's theatre log says of its waiting cases, and what became of each of the log's rows."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache, cached_property
from typing import Any, Self

from theatreplan.analytics.estimates.backtest import Score
from theatreplan.analytics.estimates.cases import Case, Operation
from theatreplan.analytics.estimates.estimator import Estimate, Findings, LogFindings, estimate_cases
from theatreplan.analytics.estimates.outliers import PLAUSIBLE_MINUTES
from theatreplan.estimates.ward_study import WardStudy
from theatreplan.estimates.wards import study_wards
from theatreplan.etl.case_row import CaseRow
from theatreplan.etl.labels import label_key, split_names
from theatreplan.etl.snapshot import Record, Snapshot, format_rows
from theatreplan.etl.validation.theatre_log import DONE, TheatreLog


@dataclass(frozen=True)
class LogStudy:
    """The estimates for a snapshot's cases, with the log that they were learnt from."""

    snapshot: Snapshot
    log: TheatreLog
    learnt: LogFindings

    @classmethod
    def of(cls, snapshot: Snapshot, log: TheatreLog) -> Self:
        """Learn from the log. The snapshot's minutes and stays are taken as the hospital's own figures."""
        names = _Names(case["specialty"] for case in snapshot.cases)
        waiting = [names.to_case(case, case["stay_days"]) for case in snapshot.cases]
        done = [
            Operation(
                date.fromisoformat(row["date"]),
                names.to_case(row, row["expected_stay_days"]),
                row["actual_minutes"],
                row["actual_stay_days"],
            )
            for row in log.records
            if row["outcome"] == DONE
        ]
        return cls(snapshot, log, estimate_cases(done, waiting))

    @cached_property
    def wards(self) -> WardStudy:
        """What the log says of the wards, with the hospital's own stays."""
        return study_wards(self.snapshot, self.log)

    @property
    def cases(self) -> list[tuple[CaseRow, Estimate | None, Estimate | None]]:
        """Each waiting case, with the estimates of its minutes and of its stay."""
        return list(zip(self.snapshot.cases, self.learnt.minutes.estimates, self.learnt.stays.estimates, strict=True))

    @property
    def slips(self) -> dict[int, Record]:
        """The operations whose minutes were set aside as typing errors, by row number."""
        return dict(self._done_rows[index] for index in self.learnt.slips)

    @cached_property
    def warnings(self) -> list[str]:
        warnings = list(self.log.warnings)
        if self.slips:
            shortest, longest = PLAUSIBLE_MINUTES
            warnings.append(
                f"theatre_log: times under {shortest} minutes or over {longest // 60} hours are taken as "
                f"recording errors, unless they are usual for the procedure: {format_rows(self.slips)}"
            )
        settings = self.snapshot.settings
        after_horizon = str(settings.start + timedelta(settings.horizon.days))
        if late := [number for number, row in self._done_rows if row["date"] >= after_horizon]:
            warnings.append(f"theatre_log: operations dated after the horizon are learnt from too: {format_rows(late)}")
        return warnings

    @property
    def accuracy(self) -> dict[str, Any]:
        """The content of accuracy.json. It holds no patient data."""
        timed = self.learnt.minutes.taught
        slips = len(self.learnt.slips)
        rows = {
            "timed": timed,
            "untimed": len(self._done_rows) - timed - slips,
            "slips": slips,
            "cancelled": len(self.log.records) - len(self._done_rows),
            "rejected": len(self.log.rejected),
            "copies": self.log.copies,
            "filtered": self.log.filtered,
        }
        return {
            "log_rows": {"read": sum(rows.values())} | rows,
            "minutes": _findings_to_json(self.learnt.minutes),
            "stay_days": _findings_to_json(self.learnt.stays),
        }

    @cached_property
    def _done_rows(self) -> list[tuple[int, Record]]:
        """The operations that were done, each with its row number."""
        numbered = zip(self.log.rows, self.log.records, strict=True)
        return [(number, row) for number, row in numbered if row["outcome"] == DONE]


class _Names:
    """Matches names that the log and the list spell differently. A specialty keeps its first spelling, for reports."""

    def __init__(self, specialties: Iterable[str]) -> None:
        self._key = cache(label_key)
        self._specialties = {self._key(name): name for name in specialties}

    def to_case(self, record: Mapping[str, Any], stay_days: int | None) -> Case:
        specialty = record["specialty"] or ""
        return Case(
            specialty=self._specialties.setdefault(self._key(specialty), specialty),
            procedure=record["procedure"] or "",
            surgeon=self._key(next(iter(split_names(record["surgeon"] or "")), "")),  # the first named leads
            features={name: self._key(cell) for name, cell in record.get("features", {}).items()},
            minutes=record["expected_minutes"],
            stay_days=stay_days,
        )


def _findings_to_json(findings: Findings) -> dict[str, Any]:
    content = {"operations": findings.taught, "figures_from_list": findings.figures_from_list}
    if (backtest := findings.backtest) is None:
        return content | {"backtest": None}
    return content | {
        "backtest": {
            "first_day": str(backtest.first_day),
            "last_day": str(backtest.last_day),
            **_score_to_json(backtest.overall),
            "by_specialty": {name: _score_to_json(score) for name, score in backtest.by_specialty.items()},
        }
    }


def _score_to_json(score: Score) -> dict[str, Any]:
    return score._asdict() | {"against_hospital": score.against_hospital and score.against_hospital._asdict()}
