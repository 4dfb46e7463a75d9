"""The files of `sweep` and `analyse`, and the workbook for management."""

from math import isnan
from pathlib import Path
from typing import Any

from theatreplan.analytics.weights.acceptance import Analysis, interval
from theatreplan.optimizer.model.objective import Floats
from theatreplan.optimizer.problem import GOALS
from theatreplan.outputs.common.atomic import replacing
from theatreplan.outputs.common.spreadsheets import Rows, workbook, write_csv, write_json
from theatreplan.outputs.weights.report import AcceptanceReport
from theatreplan.words import PATIENTS

_W, _AR = ([f"{prefix}{goal}" for goal in range(1, 5)] for prefix in ("W", "AR"))
_REPLAYED = ("on_time", "days_late_max", "over_60_days_late", "treated", "or_use", "bed_use")
_ANALYSIS = ("report.html", "analysis.json")


def write_analysis(report: AcceptanceReport, folder: Path) -> None:
    with replacing(folder, _ANALYSIS) as stage:
        _write_analysis(report, stage)


def write_sweep(report: AcceptanceReport, folder: Path, *, keep_schedules: bool) -> None:
    with replacing(
        folder, ("schedules", "advice.html", "acceptance.csv", "cells.csv", "acceptance.xlsx", *_ANALYSIS)
    ) as stage:
        cells = _cells(report, _write_schedules(report, stage) if keep_schedules else None)
        write_csv(stage / "acceptance.csv", _acceptance(report))
        write_csv(stage / "cells.csv", cells)
        (stage / "acceptance.xlsx").write_bytes(acceptance_workbook(report))
        if report.advice and report.advice.page:
            (stage / "advice.html").write_text(report.advice.page, "utf-8")
        _write_analysis(report, stage)


def acceptance_workbook(report: AcceptanceReport) -> bytes:
    matrices = [
        (name, weight, *row)
        for name, rows in _matrices(report.analysis).items()
        for weight, row in zip(_W, rows, strict=True)
    ]
    return workbook(
        {
            "acceptance": _acceptance(report),
            "correlations": Rows(("measure", "weight", *(f"with {rate}" for rate in _AR)), matrices),
            "cells": _cells(report),
            "key": Rows(("goal", "weight", "acceptance rate"), list(zip(GOALS, _W, _AR, strict=True))),
        }
    )


def analysis_json(report: AcceptanceReport) -> dict[str, Any]:
    analysis = report.analysis
    rule = report.refinement or analysis.refinement()
    return {
        **_matrices(analysis),
        "non_dominated": analysis.non_dominated,
        "weight_sets": len(analysis.weights),
        "lists": len(report.pools) or None,
        "mean_acceptance": analysis.means._asdict(),
        "hardest": analysis.hardest,
        "refinement": {"goal": rule.goal, "above": rule.above, "below": rule.below},
        "recommended": report.recommended and report.recommended.rival.number,
        "replayed": [
            {"c": it.rival.number, "seeds": len(it.pairs), "harms": it.harms, "harms_protected": it.harms_protected}
            | {name: dict(zip(("in_use", "this"), it.means(name), strict=True)) for name in _REPLAYED}
            for it in report.auditions
        ],
        "left_out": list(report.left_out),
    }


def _write_analysis(report: AcceptanceReport, stage: Path) -> None:
    (stage / "report.html").write_text(report.html(), "utf-8")
    write_json(stage / "analysis.json", analysis_json(report))


def _matrices(analysis: Analysis) -> dict[str, list[list[float | None]]]:
    def plain(matrix: Floats) -> list[list[float | None]]:
        return [[None if isnan(value) else value for value in row] for row in matrix.tolist()]

    found = {"spearman": analysis.spearman, "semipartial": analysis.semipartial}
    return {name + end: plain(matrix) for name, it in found.items() for end, matrix in (("", it.rho), ("_p", it.p))}


def _acceptance(report: AcceptanceReport) -> Rows:
    analysis = report.analysis
    rows = []
    for number, weights in analysis.weights.items():
        ends = (round(end, 4) for rate in analysis.rates[number] for end in interval(rate, len(report.pools)))
        rows.append((number, *weights, *analysis.rates[number], analysis.dominated_by[number], *ends))
    return Rows(("c", *_W, *_AR, "dominated_by", *(f"{rate}_{end}" for rate in _AR for end in ("low", "high"))), rows)


def _cells(report: AcceptanceReport, paths: list[str] | None = None) -> Rows:
    rows: list[tuple[Any, ...]] = []
    for name, pool in report.pools.items():
        for number, weights in report.analysis.weights.items():
            cell = pool.cell(weights)
            values = *map(cell.score.reported, GOALS), cell.objective, cell.bound, tuple(sorted(cell.unsettled))
            path = [paths[len(rows)]] if paths else []
            rows.append((name, number, *weights, *values, *path, *map(pool.patients[cell.index].get, PATIENTS)))
    header = "snapshot", "c", *_W, *GOALS, "objective", "bound", "unsettled", *["schedule"] * bool(paths), *PATIENTS
    return Rows(header, rows)


def _write_schedules(report: AcceptanceReport, stage: Path) -> list[str]:
    """Each cell's path, in the order of the cells. Cells that share a schedule share a file."""
    (stage / "schedules").mkdir()
    paths = []
    for position, pool in enumerate(report.pools.values(), 1):
        for weights in report.analysis.weights.values():
            index = pool.cell(weights).index
            paths.append(f"schedules/{position}-{index + 1}.csv")
            if not (stage / paths[-1]).exists():
                write_csv(stage / paths[-1], Rows(("case_id", "session_id"), list(pool.schedules[index].items())))
    return paths
