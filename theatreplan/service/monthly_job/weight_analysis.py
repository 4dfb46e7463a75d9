"""The monthly job's analysis of the weights, put together from what its tasks have stored."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime

from sqlalchemy import Connection

from theatreplan.analytics.replay.paired import shorten_year
from theatreplan.analytics.weights.replay_check import ReplayCheck
from theatreplan.analytics.weights.space import build_weight_sets
from theatreplan.etl.errors import ServiceError
from theatreplan.etl.store import runs, sweeps
from theatreplan.optimizer.problem import Goals
from theatreplan.outputs.weights.files import summarise_analysis
from theatreplan.outputs.weights.report import AcceptanceReport, PreviousReport
from theatreplan.service.context import Service
from theatreplan.service.monthly_job import stored_lists
from theatreplan.service.monthly_job.replays import Worker
from theatreplan.workflows.sweep import SweptList, build_report, choose_refinement, replay_best_sets


@dataclass(frozen=True)
class StoredSweep:
    """The stored lists, and as much of their sweep as is finished."""

    service: Service
    run_ids: list[int]
    lists: dict[int, stored_lists.StoredList]
    swept: dict[int, SweptList]
    finer: list[int]
    """Empty unless every swept list has these sets too."""

    @classmethod
    def load(cls, service: Service, run_ids: list[int], finer: list[int]) -> "StoredSweep":
        lists = stored_lists.load_lists(service, run_ids)
        swept = stored_lists.load_swept_lists(service, lists)
        weights = list(stored_lists.list_weight_sets(finer).values())
        is_refined = all(swept_list.pool.covers(weights) for swept_list in swept.values())
        return cls(service, run_ids, lists, swept, finer if is_refined else [])

    def replay_best_sets(self, worker: Worker) -> list[ReplayCheck]:
        """Return the replays of the best sets, and run those that are not stored. Raise `LateError` when due."""
        if not self.swept:
            return []
        return replay_best_sets(
            self.swept.values(),
            stored_lists.list_weight_sets(self.finer),
            stored_lists.load_approved_weights(self.service),
            lambda: shorten_year(stored_lists.build_observed_year(self.service, self.lists), stored_lists.WORK_BUDGET),
            worker.share_replays(self.service.store),
        )

    def build_report(self, triggered_by: str) -> AcceptanceReport | None:
        """Return the report, or None if no list is swept. Nothing is solved or replayed for it."""
        if not self.swept:
            return None
        with self.service.store.transaction() as connection:
            names = {run_id: str(runs.get(connection, run_id).horizon_start) for run_id in self.run_ids}
            earlier = _load_earlier_report(connection, triggered_by)
        report = build_report(
            self.service.settings.service.hospital_name,
            {names[run_id]: swept_list for run_id, swept_list in self.swept.items()},
            stored_lists.list_weight_sets(self.finer),
            stored_lists.load_approved_weights(self.service),
        )
        try:
            report = replace(report, replay_checks=self.replay_best_sets(Worker(due_at=datetime.now(UTC))))
        except ServiceError:
            raise  # a retry may succeed
        except Exception:  # the replays were late, or failed. Their own task has said why
            report = replace(report, replays_missing=True)
        left_out = [
            f"the list of {name}, which could not be {'solved, or not in time' if run_id in self.lists else 'read'}."
            for run_id, name in names.items()
            if run_id not in self.swept
        ]
        refinement = choose_refinement(self.swept.values(), build_weight_sets(1)) if self.finer else None
        return replace(report, approved=True, refinement=refinement, earlier=earlier, left_out=left_out)


def save_report(connection: Connection, report: AcceptanceReport, run_ids: list[int], triggered_by: str) -> None:
    """Store the rates and their analysis, for the views and for the next report."""
    assert report.current and report.current_rates
    table = [
        {"c": number, "weights": weights, "rates": report.analysis.rates[number]}
        for number, weights in report.analysis.weights.items()
    ]
    sweeps.add_report(
        connection, triggered_by, run_ids, report.current, report.current_rates, table, summarise_analysis(report)
    )


def _load_earlier_report(connection: Connection, triggered_by: str) -> PreviousReport | None:
    last = sweeps.last_report(connection, triggered_by)
    if last is None:
        return None
    return PreviousReport(last.created_at.date(), len(last.run_ids), Goals(*last.weights), Goals(*last.rates))
