"""The tab of a DAG run. Airflow shows it on the runs of every DAG, so each kind needs an answer."""

from theatreplan.etl.store import approvals, outbox, weight_requests
from theatreplan.outputs.weights.approval import describe_request
from theatreplan.service import dag_runs, links
from theatreplan.service.context import Service
from theatreplan.web.overview import build_overview
from theatreplan.web.run_page import build_run_page
from theatreplan.web.site import Page, make_message


def build_tab(service: Service, dag_id: str, dag_run: str) -> Page:
    """Return the page of what this DAG run has done."""
    if dag_id in (links.FORTNIGHTLY_DAG, links.NIGHTLY_DAG):
        return _build_schedule_tab(service, dag_id, dag_run)
    if dag_id in (links.MONTHLY_DAG, links.APPROVAL_DAG):
        return _build_weights_tab(service, dag_id, dag_run)
    if dag_id == links.MAIL_DAG:
        return build_overview(service)
    return make_message("Not a DAG of theatreplan", "Airflow shows this tab on the runs of every DAG.")


def _build_schedule_tab(service: Service, dag_id: str, dag_run: str) -> Page:
    """Return the page of the run that most needs a look, with links to the DAG run's other runs."""
    with service.store.transaction() as connection:
        started = dag_runs.list_runs(connection, dag_id, dag_run)
    if run := dag_runs.choose_main_run(started):
        return build_run_page(service, run.id, started)
    text = (
        "This DAG run has not started a run of theatreplan. It may still be waiting, or have had no open horizon to "
        "replan. If its first task has failed, that task's log says why."
    )
    return make_message("No run", text)


def _build_weights_tab(service: Service, dag_id: str, dag_run: str) -> Page:
    """Return the request that a run of the monthly job has made, or that a run of the approval asks about."""
    is_monthly = dag_id == links.MONTHLY_DAG
    with service.store.transaction() as connection:
        request = weight_requests.find(connection, "proposed_by" if is_monthly else "dag_run", dag_run)
        values = {
            "requests": [request] if request else [],
            "in_force": approvals.find_latest(connection),
            "mails": outbox.read_by_key(connection, outbox.name_monthly_mail(dag_run)) if is_monthly else None,
        }
    return Page("weights_tab.html", values | {"describe_request": describe_request})
