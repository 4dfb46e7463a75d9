"""The command `schedule`."""

from typing import Annotated, Literal

import typer

from theatreplan.cli import options, results, snapshots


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
    snapshot, problem = snapshots.read_snapshot(folder, policy="paper" if model == "printed" else policy)
    plan = snapshots.solve_snapshot(
        snapshot, problem, time_limit=time_limit, threads=threads, seed=seed, polish=polish, model=model
    )
    results.print_breaches(plan.summary, plan.breach_rows)
    snapshots.save_plan(plan, out)
