"""The analysis of the weights in plain sentences, the same on its page and in the monthly mail."""

from theatreplan.analytics.weights.recommendation import Candidate
from theatreplan.analytics.weights.replay_check import Harm, ReplayCheck
from theatreplan.optimizer.problem import GOALS, Goal, Goals
from theatreplan.words import GOAL_TITLES, format_count

NOTICEABLE_POINTS = 0.01
"""A smaller rise in the distance from the planned fullness is not mentioned."""


def describe_weights(weights: Goals) -> str:
    return ", ".join(f"{GOAL_TITLES[goal].lower()} {100 * weights.of(goal):.3g}%" for goal in GOALS)


def describe_target(goal: Goal, target: float, fullness: float) -> str:
    """Return what a schedule must do to meet the target. `fullness` is the planned one of sessions or of wards."""
    near = f"within {100 * target:g} points of {fullness:.0%}"
    return {
        "due_dates": f"At most {100 * target:g}% of due patients left waiting",
        "or_use": f"Sessions booked {near}",
        "bed_use": f"Wards filled {near}",
        "surgeries": f"At least {target:,g} booked",
    }[goal]


def describe_trade_off(candidate: Candidate, horizon_noun: str) -> str:
    """Return which targets the candidate meets more often than the weights in use, and which less often."""
    gains, losses = [], []
    for goal in GOALS:
        lists = int(candidate.gains.of(goal))
        phrase = f"{GOAL_TITLES[goal].lower()} in {format_count(abs(lists), f'more {horizon_noun}')}"
        if lists > 0:
            gains.append(phrase)
        elif lists < 0:
            losses.append(phrase)
    if not gains:
        return "It meets the targets as often as now."
    price = f" The price: it misses {' and '.join(losses)}." if losses else ""
    return f"It meets {' and '.join(gains)}.{price}"


def describe_gain(check: ReplayCheck, horizon_noun: str) -> str:
    """Return why a set is recommended."""
    now, then = check.means("on_time")
    effect = f"treats {then:.1%} on time, against {now:.1%} now" if check.helps else "leaves no patient group worse off"
    trade_off = describe_trade_off(check.candidate, horizon_noun)
    return f"In a simulation, set {check.candidate.number} {effect}. {trade_off}"


def describe_refusal(check: ReplayCheck, name: str = "It") -> str:
    """Return why a set that was replayed is not recommended. If it harms patients, say whom."""
    if not check.harms:
        return f"{name} is not recommended, because its gain may be chance."
    return f"{name} is refused, because {_describe_harm(check, check.harms[0])}."


def describe_replays(check: ReplayCheck) -> str:
    """Return the figures of a set's replays, beside those of the weights in use."""
    on_time_now, on_time = check.means("on_time")
    lateness_now, lateness = check.means("days_late_max")
    sentences = [
        f"In {format_count(len(check.pairs), 'simulation')}, {on_time:.1%} are treated on time against "
        f"{on_time_now:.1%} now, and the longest lateness is {format_count(round(lateness), 'day')} against "
        f"{lateness_now:.0f}."
    ]
    for figure, things in (("or_use", "Sessions"), ("bed_use", "Wards")):
        now, then = check.means(figure)
        if then > now + NOTICEABLE_POINTS:
            sentences.append(
                f"{things} are {100 * then:.0f} points from their planned fullness, against {100 * now:.0f}."
            )
    return " ".join(sentences)


def format_approve_command(weights: Goals) -> str:
    numbers = " ".join(f"{weight:.6g}" for weight in weights)
    return f'theatreplan weights approve {numbers} --by "YOUR NAME"'


def _describe_harm(check: ReplayCheck, harm: Harm) -> str:
    def compare(figure: str, wording: str, style: str = ",.0f") -> str:
        now, then = check.means(figure)
        return f"{wording.format(format(then, style))}, against {now:{style}} now"

    match harm:
        case Harm.PROTECTED:
            return "protected patients would be late more often or for longer"
        case Harm.CANCELLED:
            return compare("cancelled_share", "{} of the operations would be cancelled on the day", ".1%")
        case Harm.ON_TIME:
            return compare("on_time", "only {} of all patients would be treated on time", ".1%")
        case Harm.TREATED:
            return compare("treated", "only {} patients would be treated")
        case Harm.CLASSES:
            return f"fewer patients of class {' and '.join(check.harmed_classes)} would be treated on time"
        case Harm.LONGEST_LATENESS:
            return compare("days_late_max", "those who wait longest would be up to {} days late")
        case Harm.LONG_WAITS:
            return compare("over_60_days_late", "{} patients would be over 60 days late", ",.1f")
