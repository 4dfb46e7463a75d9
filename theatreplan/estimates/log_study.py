"""What a hospital's theatre log says of its waiting cases, and what became of each of the log's rows."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from functools import cache, cached_property
from typing import Any, Self

from theatreplan.analytics.estimates.backtest import Score
from theatreplan.analytics.estimates.cases import Case, Operation
from theatreplan.analytics.estimates.estimator import Estimate, Findings, Learnt, learn
from theatreplan.analytics.estimates.outliers import PLAUSIBLE_MINUTES
from theatreplan.etl.labels import label_key
from theatreplan.etl.snapshot import Record, Snapshot, row_list
from theatreplan.etl.validation.theatre_log import DONE, TheatreLog


@dataclass(frozen=True)
class LogStudy:
    snapshot: Snapshot
    log: TheatreLog
    learnt: Learnt

    @classmethod
    def of(cls, snapshot: Snapshot, log: TheatreLog, *, prove: bool = True) -> Self:
        """The snapshot's minutes and stays are taken as the hospital's own figures."""
        names = _Names(case["specialty"] for case in snapshot.cases)
        waiting = [names.case(record, record["stay_days"]) for record in snapshot.cases]
        done = [
            Operation(date.fromisoformat(it["date"]), names.case(it), it["actual_minutes"], it["actual_stay_days"])
            for it in log.records
            if it["outcome"] == DONE
        ]
        return cls(snapshot, log, learn(done, waiting, prove=prove))

    @property
    def cases(self) -> list[tuple[Record, Estimate | None, Estimate | None]]:
        """Each waiting case, with the estimates of its minutes and of its stay."""
        return list(zip(self.snapshot.cases, self.learnt.minutes.estimates, self.learnt.stays.estimates, strict=True))

    @property
    def slips(self) -> dict[int, Record]:
        """By row number, the operations whose minutes were set aside."""
        return {self.log.rows[self._done[at]]: self.log.records[self._done[at]] for at in self.learnt.slips}

    @cached_property
    def warnings(self) -> list[str]:
        found = list(self.log.warnings)
        if self.slips:
            shortest, longest = PLAUSIBLE_MINUTES
            found.append(
                f"theatre_log: times under {shortest} minutes or over {longest // 60} hours are taken as slips, "
                f"unless they are usual for the procedure: {row_list(self.slips)}"
            )
        settings = self.snapshot.settings
        days = ((at, date.fromisoformat(self.log.records[at]["date"])) for at in self._done)
        if late := [self.log.rows[at] for at, day in days if (day - settings.start).days >= settings.horizon.days]:
            found.append(f"theatre_log: operations dated after the horizon are learnt from too: {row_list(late)}")
        return found

    @property
    def accuracy(self) -> dict[str, Any]:
        """As in accuracy.json. It holds no patient data."""
        log, taught, slips = self.log, self.learnt.minutes.taught, len(self.learnt.slips)
        rows = {
            "timed": taught,
            "untimed": len(self._done) - taught - slips,
            "slips": slips,
            "cancelled": len(log.records) - len(self._done),
            "rejected": len(log.rejected),
            "copies": log.copies,
            "filtered": log.filtered,
        }
        return {
            "log_rows": {"read": sum(rows.values())} | rows,
            "minutes": _findings(self.learnt.minutes),
            "stay_days": _findings(self.learnt.stays),
        }

    @cached_property
    def _done(self) -> list[int]:
        return [at for at, record in enumerate(self.log.records) if record["outcome"] == DONE]


class _Names:
    """The log and the list may spell a name differently. A specialty is shown, so it keeps its first spelling."""

    def __init__(self, specialties: Iterable[str]) -> None:
        self._key = cache(label_key)
        self._specialties = {self._key(name): name for name in specialties}

    def case(self, record: Record, stay_days: int | None = None) -> Case:
        specialty = record["specialty"] or ""
        return Case(
            specialty=self._specialties.setdefault(self._key(specialty), specialty),
            procedure=record["procedure"] or "",
            surgeon=self._key(record["surgeon"] or ""),
            features={name: self._key(cell) for name, cell in record.get("features", {}).items()},
            minutes=record["expected_minutes"],
            stay_days=stay_days,
        )


def _findings(findings: Findings) -> dict[str, Any]:
    proof = findings.backtest
    return {
        "operations": findings.taught,
        "figures_from_list": findings.figures_from_list,
        "backtest": proof
        and {
            "first_day": str(proof.first_day),
            "last_day": str(proof.last_day),
            **_score(proof.overall),
            "by_specialty": {name: _score(score) for name, score in proof.by_specialty.items()},
        },
    }


def _score(score: Score) -> dict[str, Any]:
    return score._asdict() | {"against_hospital": score.against_hospital and score.against_hospital._asdict()}
