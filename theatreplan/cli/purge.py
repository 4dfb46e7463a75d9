"""The command `purge`."""

from theatreplan.cli import options, terminal
from theatreplan.cli.connection import connect


def purge_old_data(config: options.Config = None) -> None:
    """Delete the patient rows and reports that are past the retention period."""
    from theatreplan.service.retention import purge

    with connect(config) as service:
        count = purge(service)
        days = service.settings.service.retention_days
    terminal.print_lines(f"Runs purged, after {days} days: {count}. Their totals are kept.")
