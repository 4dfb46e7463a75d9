"""The page on which an approver answers. Airflow's own form does not fit a phone.

The page sends the answer to Airflow's API, which checks the user. So this application still changes nothing.
"""

from typing import TYPE_CHECKING, Annotated

from fastapi import APIRouter, Path
from fastapi.responses import HTMLResponse

from theatreplan.service.links import APPROVAL_DAG, Links
from theatreplan.web.site import LAST_ID, CurrentSite, Page, make_message

if TYPE_CHECKING:
    from theatreplan.service.context import Service

router = APIRouter()


@router.get(f"/{APPROVAL_DAG}/{{request_id}}")
def show_request(site: CurrentSite, request_id: Annotated[int, Path(ge=1, le=LAST_ID)]) -> HTMLResponse:
    return site.show(lambda service: _build_page(service, request_id, Links(site.airflow_path)))


def _build_page(service: "Service", request_id: int, links: Links) -> Page:
    from theatreplan.etl.store import approvals, weight_requests
    from theatreplan.outputs.weights.approval import describe_request

    with service.store.transaction() as connection:
        request = weight_requests.find(connection, "id", request_id)
        history = approvals.history(connection)
    if request is None:
        return make_message(f"There is no request {request_id}", "Check the link.", 404)
    values = {
        "request": request,
        "before": next((approval for approval in history if approval.id == request.replaces), None),
        "describe_request": describe_request,
        "answer_url": links.to_answer_api(request.dag_run) if request.status == "asked" and request.dag_run else None,
    }
    return Page("approval.html", values, has_script=True)
