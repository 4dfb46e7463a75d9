"""The application that holds every page, behind one login. To add pages, add their router to `ROUTERS`."""

from collections.abc import Callable
from urllib.parse import urlencode

from fastapi import Depends, FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse
from starlette.exceptions import HTTPException

from theatreplan.web import approval_routes, run_routes
from theatreplan.web.site import Page, Site, make_message

ROUTERS = (run_routes.router, approval_routes.router)


def build_app(site: Site, require_login: Callable[..., None]) -> FastAPI:
    """Return the application. `require_login` is a dependency of every route, and raises 401 or 403."""
    app = FastAPI(dependencies=[Depends(require_login)], openapi_url=None)
    app.state.site = site
    for router in ROUTERS:
        app.include_router(router)

    @app.exception_handler(HTTPException)
    @app.exception_handler(RequestValidationError)
    def show_refusal(request: Request, error: Exception) -> HTMLResponse:
        status = getattr(error, "status_code", 404)
        if status in (401, 403):
            return _ask_to_log_in(site, request, status)
        return site.render(make_message("There is no such page", "Check its address.", status))

    return app


def _ask_to_log_in(site: Site, request: Request, status: int) -> HTMLResponse:
    """Return the refusal, with a link to the login. A browser that has no login follows it at once."""
    path = site.airflow_path + request.url.path.removeprefix(site.airflow_path)
    login_url = f"{site.airflow_path}/api/v2/auth/login?{urlencode({'next': path})}"
    text = "This page needs an Airflow login that may see the runs of fortnightly_schedule."
    response = site.render(
        Page("message.html", {"title": "Please log in", "text": text, "login_url": login_url}, status)
    )
    if status == 401:  # after 403, logging in again may only lead back here
        response.headers["Refresh"] = f"0; url={login_url}"
    return response
