"""The application that holds every page, behind one login. To add pages, add their router to `ROUTERS`."""

from collections.abc import Callable
from urllib.parse import urlencode

from fastapi import Depends, FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse
from starlette.exceptions import HTTPException

from theatreplan.web import run_routes
from theatreplan.web.site import Page, Site, make_message

ROUTERS = (run_routes.router,)


def build_app(site: Site, require_login: Callable[..., None]) -> FastAPI:
    """Return the application. `require_login` is a dependency of every route, and raises 401 or 403."""
    app = FastAPI(dependencies=[Depends(require_login)], openapi_url=None)
    app.state.site = site
    for router in ROUTERS:
        app.include_router(router)

    @app.exception_handler(HTTPException)
    @app.exception_handler(RequestValidationError)
    def show_refusal(request: Request, error: Exception) -> HTMLResponse:
        return site.render(_explain_refusal(site, request, getattr(error, "status_code", 404)))

    return app


def _explain_refusal(site: Site, request: Request, status: int) -> Page:
    if status not in (401, 403):
        return make_message("There is no such page", "Check its address.", status)
    # Airflow also answers 403 to a login from before it was given a new key, so both pages lead to the login.
    path = site.airflow_path + request.url.path.removeprefix(site.airflow_path)
    login_url = f"{site.airflow_path}/api/v2/auth/login?{urlencode({'next': path})}"
    text = "This page needs an Airflow login that may see the runs of fortnightly_schedule."
    return Page("message.html", {"title": "Please log in", "text": text, "login_url": login_url}, status)
