"""The routes of the engineers' pages, which hold no patient data.

A route imports its page when it is first asked for, so that Airflow's API server starts at once.
"""

from typing import Annotated

from fastapi import APIRouter, Path, Query
from fastapi.responses import HTMLResponse

from theatreplan.web.site import LAST_ID, CurrentSite

router = APIRouter()


@router.get("/")
def show_overview(site: CurrentSite) -> HTMLResponse:
    from theatreplan.web.overview import build_overview

    return site.show(build_overview)


@router.get("/runs")
def show_runs(site: CurrentSite, before: Annotated[int | None, Query(ge=1, le=LAST_ID)] = None) -> HTMLResponse:
    from theatreplan.web.overview import build_run_list

    return site.show(lambda service: build_run_list(service, before))


@router.get("/runs/{run_id}")
def show_run(site: CurrentSite, run_id: Annotated[int, Path(ge=1, le=LAST_ID)]) -> HTMLResponse:
    from theatreplan.web.run_page import build_run_page

    return site.show(lambda service: build_run_page(service, run_id))


@router.get("/runs/{dag_id}/{dag_run:path}")
def show_tab(site: CurrentSite, dag_id: str, dag_run: Annotated[str, Path(pattern="^[^\\x00]+$")]) -> HTMLResponse:
    from theatreplan.web.tab import build_tab

    return site.show(lambda service: build_tab(service, dag_id, dag_run))
