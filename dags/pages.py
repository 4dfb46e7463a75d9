"""The plugin that adds theatreplan's pages to Airflow. The package's entry point registers it.

Every Airflow process imports this file, but only the API server asks for the application.
"""

from functools import cached_property
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from airflow.configuration import conf
from airflow.plugins_manager import AirflowPlugin

from theatreplan.service.links import FORTNIGHTLY_DAG, PAGES_PATH, RUN_TAB

if TYPE_CHECKING:
    from theatreplan.service.environment import Environment


class PagesPlugin(AirflowPlugin):
    """Adds the overview to Airflow's menu, and a tab to each DAG run."""

    name = "theatreplan_pages"

    @cached_property
    def fastapi_apps(self) -> list[dict[str, Any]]:  # type: ignore[override]
        """The pages, for users who may see the runs of the fortnightly DAG. Airflow itself guards no plugin's route."""
        from airflow.api_fastapi.auth.managers.models.resource_details import DagAccessEntity
        from airflow.api_fastapi.core_api.security import requires_access_dag

        from theatreplan.web.app import build_app
        from theatreplan.web.site import Site

        require_login = requires_access_dag("GET", DagAccessEntity.RUN, FORTNIGHTLY_DAG)
        app = build_app(Site(_get_airflow_path(), _load_environment), require_login)
        return [{"app": app, "name": "theatreplan", "url_prefix": PAGES_PATH}]

    @cached_property
    def external_views(self) -> list[dict[str, Any]]:  # type: ignore[override]
        pages = _get_airflow_path() + PAGES_PATH
        tab = f"{pages}/runs/{{DAG_ID}}/{{RUN_ID}}"
        return [
            {"name": "theatreplan", "destination": "nav", "url_route": "theatreplan", "href": f"{pages}/"},
            {"name": "theatreplan", "destination": "dag_run", "url_route": RUN_TAB, "href": tab},
        ]


def _get_airflow_path() -> str:
    """Return the path under which a proxy shows Airflow, such as `/airflow`. It is usually empty."""
    return urlsplit(conf.get("api", "base_url", fallback="") or "").path.rstrip("/")


def _load_environment() -> "Environment":
    from theatreplan.dags.connections import STORE, load_environment

    return load_environment(STORE)
