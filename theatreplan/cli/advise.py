"""The command `advise`."""

from functools import partial
from typing import Annotated

import typer

from theatreplan.cli import options, terminal


def advise(
    folder: options.Snapshot,
    out: options.Out,
    max_changes: Annotated[
        int, typer.Option(min=0, max=200, metavar="N", help="Sessions that may change hands. A swap is two.")
    ] = 6,
    policy: options.Preset = None,
    fortnights: Annotated[
        int | None, typer.Option(min=1, max=260, metavar="N", help="The horizons of each replay.  [default: a year]")
    ] = None,
    seeds: Annotated[
        int, typer.Option(min=2, max=100, metavar="N", help="Years on which a new grid is tested, unless fewer decide.")
    ] = 6,
    jobs: options.Jobs = None,
) -> None:
    """Compare demand with capacity, and say what another grid or an extra session or bed would gain."""
    from theatreplan.analytics.replay.paired import WORK_BUDGET
    from theatreplan.outputs.advice.files import require_advice_folder, write_advice
    from theatreplan.workflows.advise import build_advice, find_spare_sessions, load_hospital
    from theatreplan.workflows.parallel import choose_workers
    from theatreplan.workflows.replay import Replayer

    require_advice_folder(out, folder)
    with terminal.show_progress() as show:
        show(f"reading {folder}")
        hospital, original = load_hospital(folder, fortnights, policy)
    terminal.print_remarks(hospital.snapshot.notes, hospital.snapshot.warnings)
    with terminal.show_progress() as show:
        show("looking for a better grid")
        report = build_advice(
            hospital,
            partial(Replayer, choose_workers(jobs), show),
            max_changes=max_changes,
            seeds=seeds,
            work_budget=WORK_BUDGET if fortnights is None else None,
            spare=find_spare_sessions(hospital.snapshot),
        )
    write_advice(report, original, out)
    terminal.print_lines(*report.content["summary"], "")
    if changes := report.content["changes"]:
        rows = [(change["when"], change["from"], change["to"]) for change in changes]
        terminal.print_table(("session", "from", "to"), rows)
        terminal.print_lines("")
    terminal.print_lines(report.demand, f"Open {out / 'report.html'}")
