"""The command `compare`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import typer

from theatreplan.cli import options, snapshots, terminal

if TYPE_CHECKING:
    from theatreplan.outputs.comparison.report import Scenario


MIN_BOTTLENECK_SECONDS = 60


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
    from theatreplan.optimizer.explain.bottleneck import find_bottlenecks
    from theatreplan.outputs.common.atomic import require_writable
    from theatreplan.outputs.comparison.report import Scenario, write_comparison

    if len(folders) < 2:
        raise typer.BadParameter("give two snapshots or more", param_hint="SNAPSHOT")
    require_writable(out)
    # All are read first, so that a bad one stops the command before anything is solved.
    folders_by_name = snapshots.name_folders(folders)
    inputs = {name: snapshots.read_snapshot(folder, policy=policy) for name, folder in folders_by_name.items()}
    scenarios = []
    for name, (snapshot, problem) in inputs.items():
        terminal.print_error(f"... scenario {name}")
        problem = problem.as_of(snapshot.as_of)  # a snapshot that is taken during its horizon has days that are gone
        plan = snapshots.solve_snapshot(snapshot, problem, time_limit=time_limit, threads=threads, seed=seed)
        deadline = Deadline(max(MIN_BOTTLENECK_SECONDS, time_limit))
        scenarios.append(Scenario(name, plan, find_bottlenecks(problem, deadline)))
    write_comparison(scenarios, out)
    _print_scenarios(scenarios)
    terminal.print_lines("", f"Open {out / 'report.html'}")


def _print_scenarios(scenarios: Sequence["Scenario"]) -> None:
    from theatreplan.optimizer.problem import GOALS
    from theatreplan.words import GOAL_TITLES, PATIENT_TITLES, format_goal_value

    rows = []
    for scenario in scenarios:
        summary = scenario.plan.summary
        goal_values = [format_goal_value(goal, summary["goals"][goal]["value"]) for goal in GOALS]
        rows.append((scenario.name, *summary["patients"].values(), *goal_values, scenario.verdict[0]))
    terminal.print_table(("scenario", *PATIENT_TITLES.values(), *GOAL_TITLES.values(), ""), rows)
