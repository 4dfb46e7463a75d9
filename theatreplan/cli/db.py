"""The commands `db init`, `db load` and `db serve`."""

from threading import Event

import typer

from theatreplan.cli import errors, options, terminal
from theatreplan.cli.connection import connect, load_environment

app = typer.Typer(no_args_is_help=True, help="The store and the reference hospital.")


@app.command("init")
def migrate_store() -> None:
    """Create our schema, or migrate it to this version."""
    from theatreplan.etl.store.schema import migrate

    with connect(check_schema=False) as service, service.store.transaction() as connection:
        version = migrate(connection)
    terminal.print_lines(f"The schema theatreplan is at version {version}.")


@app.command("load")
def load_snapshot(folder: options.Snapshot) -> None:
    """Replace the reference hospital's tables with a snapshot folder's."""
    from theatreplan.etl.files.folder import read_folder
    from theatreplan.etl.postgres.reference import load_reference

    raw = read_folder(folder, also=("theatre_log",))
    with connect(check_schema=False) as service:
        rows, faults = load_reference(service.source, raw)
    terminal.print_remarks((), raw.list_warnings())  # the unused columns are not loaded, so no run can warn of them
    if faults:
        terminal.print_error(
            "Warning: these rows could not be read, and were not loaded.", *errors.describe_faults(faults)
        )
    counts = ", ".join(f"hospital.{name} {count:,}" for name, count in rows.items())
    terminal.print_lines(f"Rows loaded: {counts}.")
    terminal.print_lines("The folder's settings are not loaded: give its hospital.toml to `run --config`.")


@app.command("serve")
def serve_postgres() -> None:
    """Keep the embedded Postgres running until interrupted, and print its URL."""
    from theatreplan.service.embedded_postgres import embedded_postgres

    with embedded_postgres(load_environment()) as url:
        terminal.print_lines(url.format(database="theatreplan").replace("+psycopg2", ""))
        Event().wait()
