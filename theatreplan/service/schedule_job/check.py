"""The step `check`: test the stored schedule against the rules."""

from theatreplan.etl.store import runs
from theatreplan.service.context import Service
from theatreplan.service.schedule_job.stored_plan import load_plan, store_rows


def check_plan(service: Service, run: runs.Run) -> None:
    """Run the checker on the stored schedule, and store its rows only if it passes."""
    with service.store.transaction() as connection:
        plan = load_plan(connection, run)  # making a Plan runs the checker
        store_rows(connection, run.id, plan)
