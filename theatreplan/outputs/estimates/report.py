"""The page of `estimate`: how the estimates compare with simpler ones. It names no case."""

from collections import defaultdict
from statistics import fmean
from typing import NamedTuple

from theatreplan.analytics.estimates.backtest import FEWEST_TO_JUDGE, Score
from theatreplan.analytics.estimates.estimator import Estimate
from theatreplan.estimates.log_study import LogStudy
from theatreplan.outputs.common.pages import render_template
from theatreplan.words import format_count

_MOST_PROCEDURES = 40


class ProcedureLine(NamedTuple):
    """A procedure's minutes, averaged over its waiting cases."""

    specialty: str
    procedure: str
    waiting: int
    hospital_figure: float | None
    mean: float
    p10: float
    p90: float


def render_estimate_report(study: LogStudy) -> str:
    procedures = _summarise_procedures(study)
    return render_template(
        "estimate_report.html",
        study=study,
        rows=study.accuracy["log_rows"],
        use=study.snapshot.settings.estimates.use,
        headline=describe_accuracy(study),
        ward_headline=describe_ward_accuracy(study),
        procedures=procedures[:_MOST_PROCEDURES],
        more_procedures=len(procedures[_MOST_PROCEDURES:]),
        compare_errors=compare_errors,
        judge_estimate=judge_estimate,
    )


def describe_accuracy(study: LogStudy) -> str:
    """Return one sentence that says how far off the estimated minutes were in the back-test."""
    if not (backtest := study.learnt.minutes.backtest):
        timed = format_count(study.learnt.minutes.taught, "timed operation")
        return f"The log has {timed}, on too few days or too few in all for a back-test, so the estimates are unproven."
    cases, errors = compare_errors(backtest.overall)
    (_, own_error), *other_errors = errors.items()
    others = " and ".join(f"{method.lower()} by {error:.1f}" for method, error in other_errors)
    return f"On {cases:,} later operations the estimates were off by {own_error:.1f} minutes on average, {others}."


def describe_ward_accuracy(study: LogStudy) -> str:
    """Return one sentence that says how the forecast of the wards did in its back-test."""
    if not study.snapshot.beds:
        return "There is no beds table, so the wards are not forecast."
    if not (backtest := study.wards.backtest):
        return "The history of stays is too short to test the forecast of the wards, so it is unproven."
    days = sum(score.days for score in backtest.by_unit.values())
    held = sum(score.days * score.coverage for score in backtest.by_unit.values()) / days
    return f"The wards' 80% bands held the real number of patients on {held:.0%} of {format_count(days, 'ward day')}."


def compare_errors(score: Score) -> tuple[int, dict[str, float]]:
    """Return the number of cases on which every method could be tried, and each method's mean error on those."""
    shared = score.against_hospital or score
    errors = {"The estimate": shared.estimate_error, "The mean by procedure": shared.procedure_mean_error}
    if score.against_hospital:
        errors["The hospital's figure"] = score.against_hospital.hospital_error
    return shared.cases, errors


def judge_estimate(score: Score) -> str:
    """Return a few words on whether the estimate is better than the hospital's figure."""
    if not (comparison := score.against_hospital):
        return "No figure to compare with"
    if comparison.cases < FEWEST_TO_JUDGE:
        return "Too few cases to judge"
    return "Beats the hospital's figure" if comparison.estimate_wins else "No clear gain on the hospital's figure"


def _summarise_procedures(study: LogStudy) -> list[ProcedureLine]:
    """Return a line for each procedure. The one with the most minutes waiting comes first."""
    groups: dict[tuple[str, str], list[tuple[float | None, Estimate]]] = defaultdict(list)
    for case, minutes, _ in study.cases:
        if minutes:
            groups[case["specialty"], case["procedure"] or ""].append((case["expected_minutes"], minutes))
    lines = []
    for (specialty, procedure), cases in sorted(groups.items()):
        hospital_figures = [figure for figure, _ in cases if figure is not None]
        estimates = [estimate for _, estimate in cases]
        lines.append(
            ProcedureLine(
                specialty=specialty,
                procedure=procedure,
                waiting=len(cases),
                hospital_figure=fmean(hospital_figures) if hospital_figures else None,
                mean=fmean(estimate.mean for estimate in estimates),
                p10=fmean(estimate.p10 for estimate in estimates),
                p90=fmean(estimate.p90 for estimate in estimates),
            )
        )
    return sorted(lines, key=lambda line: -line.waiting * line.mean)
