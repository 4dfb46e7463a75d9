"""The page of `estimate`: how the estimates fared against their rivals. It names no case."""

from collections import defaultdict
from statistics import fmean
from typing import NamedTuple

from theatreplan.analytics.estimates.backtest import FEWEST_TO_JUDGE, Score
from theatreplan.analytics.estimates.estimator import Estimate
from theatreplan.estimates.log_study import LogStudy
from theatreplan.outputs.common.pages import render
from theatreplan.words import counted

_MOST_PROCEDURES = 40


class ProcedureLine(NamedTuple):
    """Averages over its waiting cases."""

    specialty: str
    procedure: str
    waiting: int
    figure: float | None
    mean: float
    p10: float
    p90: float


def estimate_report(study: LogStudy) -> str:
    procedures = _procedures(study)
    return render(
        "estimate_report.html",
        study=study,
        rows=study.accuracy["log_rows"],
        use=study.snapshot.settings.estimates.use,
        headline=headline(study),
        procedures=procedures[:_MOST_PROCEDURES],
        more_procedures=len(procedures[_MOST_PROCEDURES:]),
        errors=errors,
        verdict=verdict,
    )


def headline(study: LogStudy) -> str:
    if not (proof := study.learnt.minutes.backtest):
        timed = counted(study.learnt.minutes.taught, "timed operation")
        return f"The log has {timed}, on too few days or too few in all for a back-test, so the estimates are unproven."
    cases, found = errors(proof.overall)
    ours, *rivals = found.items()
    others = " and ".join(f"{name[0].lower()}{name[1:]} by {error:.1f}" for name, error in rivals)
    return f"On {cases:,} later operations the estimates were off by {ours[1]:.1f} minutes on average, {others}."


def errors(score: Score) -> tuple[int, dict[str, float]]:
    """The number of cases on which all rivals could be tried, and each one's mean error on those."""
    it = score.against_hospital or score
    found = {"The estimate": it.estimate_error, "The mean by procedure": it.procedure_mean_error}
    if score.against_hospital:
        found["The hospital's figure"] = score.against_hospital.hospital_error
    return it.cases, found


def verdict(score: Score) -> str:
    if not (contest := score.against_hospital):
        return "No figure to compare with"
    if contest.cases < FEWEST_TO_JUDGE:
        return "Too few cases to judge"
    return "Beats the hospital's figure" if contest.estimate_wins else "No clear gain on the hospital's figure"


def _procedures(study: LogStudy) -> list[ProcedureLine]:
    """Those with the most waiting minutes first."""
    groups: dict[tuple[str, str], list[tuple[float | None, Estimate]]] = defaultdict(list)
    for case, minutes, _ in study.cases:
        if minutes:
            groups[case["specialty"], case["procedure"] or ""].append((case["expected_minutes"], minutes))
    lines = []
    for (specialty, procedure), its in sorted(groups.items()):
        figures = [figure for figure, _ in its if figure is not None]
        mean, p10, p90 = map(fmean, zip(*((it.mean, it.p10, it.p90) for _, it in its), strict=True))
        lines.append(ProcedureLine(specialty, procedure, len(its), fmean(figures) if figures else None, mean, p10, p90))
    return sorted(lines, key=lambda line: -line.waiting * line.mean)
