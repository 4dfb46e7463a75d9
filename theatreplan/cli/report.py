"""The command `report`."""

from dataclasses import replace
from datetime import datetime

from theatreplan.cli import options, terminal
from theatreplan.cli.connection import connect


def report(config: options.Config = None, jobs: options.Jobs = None, policy: options.Preset = None) -> None:
    """Run the monthly job in one process, and mail its report to management."""
    from theatreplan.service.monthly_job.analysis import run_monthly_job
    from theatreplan.workflows.parallel import choose_workers

    with connect(config) as service, terminal.show_progress() as show:
        triggered_by = f"theatreplan report {datetime.now()}"
        folder = run_monthly_job(replace(service, policy=policy), triggered_by, choose_workers(jobs), show)
    terminal.print_lines(f"Open {folder / 'mail.html'}")
