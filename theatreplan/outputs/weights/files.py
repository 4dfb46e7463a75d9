"""The files of `sweep` and `analyse`, and the workbook for management."""

from math import isnan
from pathlib import Path
from typing import Any

from theatreplan.analytics.weights.acceptance import Analysis, compute_wilson_interval
from theatreplan.analytics.weights.replay_check import ReplayCheck
from theatreplan.optimizer.model.objective import Floats
from theatreplan.optimizer.problem import GOALS
from theatreplan.outputs.common.atomic import replace_files
from theatreplan.outputs.common.spreadsheets import Rows, build_workbook, write_csv, write_json
from theatreplan.outputs.weights.report import AcceptanceReport
from theatreplan.words import PATIENT_TITLES

_WEIGHT_COLUMNS = ("W1", "W2", "W3", "W4")
_RATE_COLUMNS = ("AR1", "AR2", "AR3", "AR4")
_REPLAY_FIGURES = ("on_time", "days_late_max", "over_60_days_late", "treated", "or_use", "bed_use", "cancelled_share")
_ANALYSIS_FILES = ("report.html", "analysis.json")
SWEEP_FILES = ("schedules", "acceptance.csv", "cells.csv", "acceptance.xlsx", *_ANALYSIS_FILES)


def write_analysis(report: AcceptanceReport, folder: Path) -> None:
    with replace_files(folder, _ANALYSIS_FILES) as stage:
        _write_analysis_files(report, stage)


def write_sweep(report: AcceptanceReport, folder: Path, *, keep_schedules: bool) -> None:
    """Write the files of a sweep. The schedules name cases, so they are written only with `keep_schedules`."""
    with replace_files(folder, SWEEP_FILES) as stage:
        stage_sweep(report, stage, keep_schedules=keep_schedules)


def stage_sweep(report: AcceptanceReport, stage: Path, *, keep_schedules: bool = False) -> None:
    """Write the files of a sweep into an empty folder."""
    paths = _write_schedules(report, stage) if keep_schedules else None
    write_csv(stage / "acceptance.csv", _build_acceptance_table(report))
    write_csv(stage / "cells.csv", _build_cells_table(report, paths))
    (stage / "acceptance.xlsx").write_bytes(build_acceptance_workbook(report))
    _write_analysis_files(report, stage)


def build_acceptance_workbook(report: AcceptanceReport) -> bytes:
    correlations = [
        (name, weight, *row)
        for name, rows in _list_correlations(report.analysis).items()
        for weight, row in zip(_WEIGHT_COLUMNS, rows, strict=True)
    ]
    return build_workbook(
        {
            "acceptance": _build_acceptance_table(report),
            "correlations": Rows(("measure", "weight", *(f"with {rate}" for rate in _RATE_COLUMNS)), correlations),
            "cells": _build_cells_table(report),
            "key": Rows(
                ("goal", "weight", "acceptance rate"), list(zip(GOALS, _WEIGHT_COLUMNS, _RATE_COLUMNS, strict=True))
            ),
        }
    )


def summarise_analysis(report: AcceptanceReport) -> dict[str, Any]:
    """Return the content of analysis.json."""
    analysis = report.analysis
    rule = report.refinement or analysis.refinement()
    return {
        **_list_correlations(analysis),
        "non_dominated": analysis.non_dominated,
        "weight_sets": len(analysis.weights),
        "lists": len(report.pools) or None,
        "mean_acceptance": analysis.means._asdict(),
        "hardest": analysis.hardest,
        "refinement": {"goal": rule.goal, "above": rule.above, "below": rule.below},
        "recommended": report.recommended and report.recommended.candidate.number,
        "replayed": [_summarise_replay_check(check) for check in report.replay_checks],
        "left_out": list(report.left_out),
    }


def _write_analysis_files(report: AcceptanceReport, stage: Path) -> None:
    (stage / "report.html").write_text(report.render_html(), "utf-8")
    write_json(stage / "analysis.json", summarise_analysis(report))


def _summarise_replay_check(check: ReplayCheck) -> dict[str, Any]:
    summary: dict[str, Any] = {
        "c": check.candidate.number,
        "seeds": len(check.pairs),
        "harms": bool(check.harms),
        "harmed": check.harms,
        "harms_protected": check.harms_protected,
        "cancels_more": check.cancels_more,
    }
    for figure in _REPLAY_FIGURES:
        in_use, this = check.means(figure)
        summary[figure] = {"in_use": in_use, "this": this}
    return summary


def _list_correlations(analysis: Analysis) -> dict[str, list[list[float | None]]]:
    """Return each matrix of correlations, and that of its p-values, by name."""
    matrices = {}
    for name, correlations in (("spearman", analysis.spearman), ("semipartial", analysis.semipartial)):
        matrices[name] = _replace_nan(correlations.rho)
        matrices[f"{name}_p"] = _replace_nan(correlations.p)
    return matrices


def _replace_nan(matrix: Floats) -> list[list[float | None]]:
    return [[None if isnan(value) else value for value in row] for row in matrix.tolist()]


def _build_acceptance_table(report: AcceptanceReport) -> Rows:
    """Return a row for each set of weights, with its acceptance rates and their intervals."""
    analysis = report.analysis
    interval_columns = [f"{rate}_{end}" for rate in _RATE_COLUMNS for end in ("low", "high")]
    rows = []
    for number, weights in analysis.weights.items():
        rates = analysis.rates[number]
        ends = [round(end, 4) for rate in rates for end in compute_wilson_interval(rate, len(report.pools))]
        rows.append((number, *weights, *rates, analysis.dominated_by[number], *ends))
    return Rows(("c", *_WEIGHT_COLUMNS, *_RATE_COLUMNS, "dominated_by", *interval_columns), rows)


def _build_cells_table(report: AcceptanceReport, paths: list[str] | None = None) -> Rows:
    """Return a row for each cell, which is one waiting list under one set of weights.

    `paths` has the file of each cell's schedule, if those were written.
    """
    header = ["snapshot", "c", *_WEIGHT_COLUMNS, *GOALS, "objective", "bound", "unsettled"]
    if paths:
        header.append("schedule")
    header += PATIENT_TITLES
    rows: list[list[Any]] = []
    for name, pool in report.pools.items():
        for number, weights in report.analysis.weights.items():
            cell = pool.cell(weights)
            row: list[Any] = [name, number, *weights, *map(cell.score.reported_value, GOALS)]
            row += [cell.objective, cell.bound, tuple(sorted(cell.unsettled))]
            if paths:
                row.append(paths[len(rows)])
            row += map(pool.patients[cell.index].get, PATIENT_TITLES)
            rows.append(row)
    return Rows(header, rows)


def _write_schedules(report: AcceptanceReport, stage: Path) -> list[str]:
    """Write the schedules, and return each cell's path, in order. Cells with the same schedule share a file."""
    (stage / "schedules").mkdir()
    paths = []
    for position, pool in enumerate(report.pools.values(), 1):
        for weights in report.analysis.weights.values():
            index = pool.cell(weights).index
            paths.append(f"schedules/{position}-{index + 1}.csv")
            if not (stage / paths[-1]).exists():
                write_csv(stage / paths[-1], Rows(("case_id", "session_id"), list(pool.schedules[index].items())))
    return paths
