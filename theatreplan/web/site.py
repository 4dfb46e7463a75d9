"""What every page shares: where it is served, how it opens the service, and how it is rendered."""

import secrets
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from fastapi import Depends, Request
from fastapi.responses import HTMLResponse

from theatreplan.service.links import PAGES_PATH

if TYPE_CHECKING:
    import jinja2

    from theatreplan.service.context import Service
    from theatreplan.service.environment import Environment

LAST_ID = 2**31 - 1
"""The highest id that the store can hold."""
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; base-uri 'none'; form-action 'self'; frame-ancestors 'self'"
"""A page runs with the reader's login. So it may load nothing, and run no script but its own."""
_HEADERS = {"X-Content-Type-Options": "nosniff", "Referrer-Policy": "same-origin", "Cache-Control": "no-store"}


class Page(NamedTuple):
    """A template of the folder `templates`, and the values to fill in."""

    template: str
    values: dict[str, Any]
    status: int = 200
    has_script: bool = False
    """Whether a script with the template's `nonce` may run, and call Airflow's API."""


def make_message(title: str, text: str, status: int = 200) -> Page:
    """Return a page that says one thing."""
    return Page("message.html", {"title": title, "text": text, "login_url": None}, status)


@dataclass(frozen=True)
class Site:
    """What the pages need from the Airflow that serves them."""

    airflow_path: str
    """The path under which a proxy shows Airflow. It is usually empty."""
    load_environment: Callable[[], "Environment"]

    def show(self, build_page: Callable[["Service"], Page]) -> HTMLResponse:
        """Open the service, and return the page that is built from it. An error's page quotes no patient data."""
        from theatreplan.failures import BAD_INPUT, UNAVAILABLE, describe_error
        from theatreplan.service.context import open_service

        try:
            with open_service(self.load_environment()) as service:
                return self.render(build_page(service), find_zone(service))
        except Exception as error:
            status = 503 if isinstance(error, BAD_INPUT + UNAVAILABLE) else 500
            return self.render(make_message("This page cannot be shown", describe_error(error), status))

    def render(self, page: Page, zone: tzinfo = UTC) -> HTMLResponse:
        """Return the page in the common layout. Its template can call `moment`, which gives a time in `zone`."""

        def format_moment(moment: datetime) -> str:
            return f"{moment.astimezone(zone):%Y-%m-%d %H:%M}"

        nonce = secrets.token_urlsafe()
        common = {"root": self.airflow_path + PAGES_PATH, "zone": zone, "moment": format_moment, "nonce": nonce}
        policy = f"{_POLICY}; script-src 'nonce-{nonce}'; connect-src 'self'" if page.has_script else _POLICY
        html = _load_templates().get_template(page.template).render(page.values | common)
        return HTMLResponse(html, page.status, _HEADERS | {"Content-Security-Policy": policy})


def _get_site(request: Request) -> Site:
    site: Site = request.app.state.site
    return site


CurrentSite = Annotated[Site, Depends(_get_site)]
"""The type of a route's argument that receives the site."""


def find_zone(service: "Service") -> tzinfo:
    """Return the hospital's time zone. If the settings are broken, a page is still wanted, and uses UTC."""
    from theatreplan.etl.errors import InputError

    try:
        return service.settings.service.zone
    except InputError:
        return UTC


@cache
def _load_templates() -> "jinja2.Environment":
    """Return the templates of these pages, beside those of the reports, whose styles and filters they share."""
    from jinja2 import ChoiceLoader, FileSystemLoader

    from theatreplan.outputs.common.pages import load_environment

    reports = load_environment()
    assert reports.loader is not None
    return reports.overlay(
        loader=ChoiceLoader([FileSystemLoader(Path(__file__).with_name("templates")), reports.loader])
    )
