"""Commands that read a snapshot folder, and need no database."""

from collections.abc import Container, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from theatreplan.cli import options, terminal

if TYPE_CHECKING:
    from theatreplan.etl.files.schedule_file import Booking
    from theatreplan.etl.snapshot import Snapshot
    from theatreplan.optimizer.problem import Preset, Problem
    from theatreplan.plan.plan import Plan

app = typer.Typer()


@app.command()
def validate(folder: options.Snapshot) -> None:
    """Read and validate a snapshot, and solve nothing."""
    from collections import Counter

    from theatreplan.optimizer.verify import check_pins
    from theatreplan.words import counted, period

    snapshot, problem = read(folder)
    terminal.print_lines(
        *terminal.fault_lines([fault for rejection in snapshot.rejected for fault in rejection.faults])
    )
    check_pins(problem)
    buckets = ", ".join(
        f"{name} {count:,}" for name, count in sorted(Counter(it.bucket for it in problem.cases).items())
    )
    groups = counted(len({case.group for case in problem.cases}), "surgery group")
    terminal.print_lines(
        f"Valid for {period(problem.start, problem.days)}: {counted(len(problem.sessions), 'session')}, "
        f"{counted(len({unit for unit, _ in problem.beds or ()}), 'bed unit')}.",
        f"{counted(snapshot.rows, 'row')}: {counted(len(problem.cases), 'case')} in {groups}, "
        f"{len(snapshot.rejected)} rejected, {snapshot.copies} copies"
        f"{f', {snapshot.filtered} filtered out' if snapshot.filtered else ''}. By bucket: {buckets or 'none'}.",
    )


@app.command()
def schedule(
    folder: options.Snapshot,
    out: options.Out,
    time_limit: options.TimeLimit = 60,
    threads: options.Threads = 2,
    seed: options.Seed = 0,
    polish: options.Polish = True,
    model: Annotated[
        Literal["corrected", "printed"], typer.Option(help="printed: as in the paper, for comparison.")
    ] = "corrected",
    policy: options.Preset = None,
) -> None:
    """Make a schedule: files in, files out. Ctrl-C keeps the best one so far."""
    from theatreplan.outputs.common.atomic import require_writable

    if model == "printed" and policy == "patients":
        raise typer.BadParameter("the printed model has only the paper's policy", param_hint="--policy")
    require_writable(out)
    inputs = read(folder, policy="paper" if model == "printed" else policy)
    plan = solved(*inputs, time_limit=time_limit, threads=threads, seed=seed, polish=polish, model=model)
    terminal.breaches(plan.summary, plan.late)
    _write(plan, out)


@app.command()
def check(folder: options.Snapshot, file: options.ScheduleFile, today: options.Today = None) -> None:
    """List the broken rules and the goal values of any schedule."""
    from theatreplan.optimizer.explain.patient_counts import patient_counts
    from theatreplan.optimizer.verify import check_bookings
    from theatreplan.plan.goal_values import goal_values
    from theatreplan.words import counted

    snapshot, problem = read(folder, file)
    bookings = _bookings(file, snapshot)
    pairs = [(booking.case_id, booking.session_id) for booking in bookings]
    told = {booking.case_id: booking.start_minute for booking in bookings if booking.start_minute is not None}
    verdict = check_bookings(problem.as_of(today.date()).with_history(dict(pairs)) if today else problem, pairs, told)
    terminal.print_lines(*terminal.violation_lines(verdict.violations))
    outcome = counted(len(verdict.violations), "broken rule") if verdict.violations else "no broken rule"
    terminal.print_lines(f"{counted(len(pairs), 'booking')}, {outcome}.", "")
    terminal.patients(patient_counts(problem, dict(pairs)))
    terminal.goals(goal_values(verdict.score))
    terminal.print_lines("", f"Objective {verdict.score.objective(problem.weights):.5f}.")
    raise typer.Exit(1 if verdict.violations else 0)


@app.command()
def replan(
    folder: options.Snapshot,
    previous: Annotated[Path, typer.Argument(metavar="PREVIOUS.csv", help="The schedule that is in force.")],
    out: options.Out,
    today: options.Today = None,
    time_limit: options.TimeLimit = 8,
    threads: options.Threads = 2,
    seed: options.Seed = 0,
    polish: options.Polish = True,
    policy: options.Preset = None,
) -> None:
    """Make the schedule that disturbs the previous one least."""
    from theatreplan.etl.errors import input_error
    from theatreplan.etl.files.earlier_plan import read_cases_left_waiting
    from theatreplan.outputs.common.atomic import require_writable
    from theatreplan.outputs.schedule.calendar import CALENDAR

    require_writable(out)
    snapshot, problem = read(folder, previous, policy=policy)
    if today and today.date() >= problem.date_of(problem.days):
        raise input_error(
            "--today", "is after the horizon, so nothing is left to plan", "Schedule the next horizon instead."
        )
    day = today.date() if today else date.today()
    if day < problem.date_of(problem.days):
        problem = replace(problem.as_of(day), first_admission=(day - problem.start).days)
    bookings = _bookings(previous, snapshot)
    known = read_cases_left_waiting(previous, snapshot.settings)
    plan = solved(snapshot, problem, bookings, known, time_limit=time_limit, threads=threads, seed=seed, polish=polish)
    terminal.breaches(plan.summary, plan.late)
    changes = plan.changes or ()
    if changes:
        terminal.table(("case", "change", "from", "to", "why"), (change[:5] for change in changes[:40]))
    kept = len(bookings) - sum(1 for change in changes if change.action not in ("added", "retimed"))
    frozen = f" The days before {problem.date_of(problem.frozen_days)} are frozen." if problem.frozen_days else ""
    terminal.print_lines(
        f"{kept} of {len(bookings)} bookings stand; changes.csv has {len(changes)} changes.{frozen}", ""
    )
    _write(plan, out, previous.with_name(CALENDAR))


@app.command()
def explain(
    folder: options.Snapshot,
    file: options.ScheduleFile,
    case_id: Annotated[str, typer.Argument(metavar="CASE_ID")],
    today: options.Today = None,
    policy: options.Preset = None,
) -> None:
    """Say why a case is where it is, or what booking it would cost."""
    from theatreplan.etl.errors import Fault, InputError
    from theatreplan.optimizer.explain.one_case import explain
    from theatreplan.optimizer.verify import check_bookings
    from theatreplan.outputs.schedule.explanation import explanation_text

    snapshot, problem = read(folder, file, policy=policy)
    if faults := [
        fault for rejection in snapshot.rejected if rejection.case_id == case_id for fault in rejection.faults
    ]:
        terminal.print_lines(f"Case {case_id} was rejected, and so never considered:", *terminal.fault_lines(faults))
        return
    if case_id not in problem.case:
        remedy = "Ids are exact: 007 and 7 are two cases."
        raise InputError([Fault(source="CASE_ID", problem="is not on the waiting list", remedy=remedy, value=case_id)])
    pairs = [(booking.case_id, booking.session_id) for booking in _bookings(file, snapshot)]
    problem = problem.as_of(today.date() if today else date.today()).with_history(dict(pairs))
    if violations := check_bookings(problem, pairs).violations:
        terminal.print_error(
            "Error: the schedule breaks a rule. Mend or replan it first.", *terminal.violation_lines(violations)
        )
        raise typer.Exit(2)
    terminal.print_lines(explanation_text(problem, explain(problem, dict(pairs), case_id)))


@app.command()
def compare(
    folders: options.Snapshots,
    out: options.Out,
    time_limit: options.TimeLimit = 15,
    threads: options.Threads = 2,
    seed: options.Seed = 0,
    policy: options.Preset = None,
) -> None:
    """Solve what-if scenarios side by side, and name each one's bottleneck."""
    from theatreplan.optimizer.deadline import Deadline
    from theatreplan.optimizer.explain.bottleneck import bottlenecks
    from theatreplan.optimizer.problem import GOALS
    from theatreplan.outputs.common.atomic import require_writable
    from theatreplan.outputs.comparison.report import Scenario, write_comparison
    from theatreplan.words import PATIENTS, TITLES, amount

    if len(folders) < 2:
        raise typer.BadParameter("give two snapshots or more", param_hint="SNAPSHOT")
    require_writable(out)
    scenarios = []
    for name, (snapshot, problem) in {
        name: read(folder, policy=policy) for name, folder in named(folders).items()
    }.items():
        terminal.print_error(f"... scenario {name}")
        plan = solved(snapshot, problem, time_limit=time_limit, threads=threads, seed=seed)
        scenarios.append(Scenario(name, plan, bottlenecks(problem, Deadline(max(60, time_limit)))))
    write_comparison(scenarios, out)
    rows = (
        (
            it.name,
            *it.plan.summary["patients"].values(),
            *(amount(goal, it.plan.summary["goals"][goal]["value"]) for goal in GOALS),
            it.verdict[0],
        )
        for it in scenarios
    )
    terminal.table(("scenario", *PATIENTS.values(), *TITLES.values(), ""), rows)
    terminal.print_lines("", f"Open {out / 'report.html'}")


def named(folders: Sequence[Path]) -> dict[str, Path]:
    """By the folder's name, with a number after any that repeats."""
    found: dict[str, Path] = {}
    for position, folder in enumerate(folders, 1):
        name = folder.resolve().name
        found[f"{name} ({position})" if name in found else name] = folder
    return found


def read(folder: Path, schedule: Path | None = None, *, policy: "Preset | None" = None) -> tuple["Snapshot", "Problem"]:
    with terminal.progress() as show:
        show(f"reading {folder}")
        from theatreplan.workflows.schedule import load

        snapshot, problem = load(folder, schedule, policy=policy)
    terminal.remarks(snapshot)
    return snapshot, problem


def solved(
    snapshot: "Snapshot",
    problem: "Problem",
    previous: Sequence["Booking"] | None = None,
    known: Container[str] = (),
    **chosen: Any,
) -> "Plan":
    from theatreplan.optimizer.result import Options, Progress
    from theatreplan.workflows.schedule import make_plan

    with terminal.progress() as show, terminal.stop_on_interrupt() as stop:

        def report(at: Progress) -> None:
            show(at.stage + ("" if at.objective is None else f" (objective {at.objective:.4f}, bound {at.bound:.4f})"))

        return make_plan(snapshot, problem, Options(**chosen, progress=report, stop=stop), previous, known=known)


def _bookings(file: Path, snapshot: "Snapshot") -> list["Booking"]:
    from theatreplan.etl.files.schedule_file import read_schedule

    bookings, notes = read_schedule(file, snapshot)
    terminal.print_error(*(f"Note: {note}." for note in notes))
    return bookings


def _write(plan: "Plan", out: Path, previous_calendar: Path | None = None) -> None:
    from theatreplan.outputs.schedule.files import write_plan

    write_plan(plan, out, previous_calendar)
    terminal.summary(plan.summary)
    terminal.print_lines(f"Open {out / 'report.html'}")
