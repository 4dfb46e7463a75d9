"""What would shorten the list."""

import os
from dataclasses import replace
from typing import Annotated

import typer

from theatreplan.cli import options, terminal

app = typer.Typer()


@app.command()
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
    seeds: Annotated[int, typer.Option(min=2, max=100, metavar="N", help="Years on which a new grid is tested.")] = 6,
    jobs: options.Jobs = None,
) -> None:
    """Say where each specialty and ward stands, which grid would do better, and what more would buy."""
    from theatreplan.etl.files.folder import read_folder
    from theatreplan.outputs.advice.files import require_room, write_advice
    from theatreplan.outputs.advice.proposed_folder import Original
    from theatreplan.workflows.advise import advice_for, coming_spare, horizons_in_a_year
    from theatreplan.workflows.replay import Replayer, hospital_of

    require_room(out, folder)
    with terminal.progress() as show:
        show(f"reading {folder}")
        raw = read_folder(folder, also=("arrivals", "theatre_log"))
        under = replace(raw, settings=raw.settings.under(policy))
        hospital = hospital_of(under, fortnights or horizons_in_a_year(raw.settings))
        original = Original.of(folder, raw)
    terminal.remarks(hospital.snapshot)
    with terminal.progress() as show:
        show("looking for a better grid")
        report = advice_for(
            hospital,
            lambda purpose: Replayer(jobs or os.cpu_count() or 1, terminal.counting(show, purpose, "horizons")),
            max_changes=max_changes,
            seeds=seeds,
            may_shorten=fortnights is None,
            spare=coming_spare(hospital.snapshot),
        )
    write_advice(report, original, out)
    terminal.print_lines(*report.content["summary"], "")
    if changes := report.content["changes"]:
        terminal.table(("session", "from", "to"), ((it["when"], it["from"], it["to"]) for it in changes))
        terminal.print_lines("")
    terminal.print_lines(report.demand, f"Open {out / 'report.html'}")
