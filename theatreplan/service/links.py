"""The addresses of the pages in Airflow, for the links in mail. Keep its imports light: the plugin loads it."""

from dataclasses import dataclass
from urllib.parse import quote

PAGES_PATH = "/theatreplan"
"""Where Airflow's API server has theatreplan's pages."""
RUN_TAB = "theatreplan-run"
FORTNIGHTLY_DAG = "fortnightly_schedule"
NIGHTLY_DAG = "nightly_replan"
MONTHLY_DAG = "weight_analytics"
MAIL_DAG = "mail_delivery"
APPROVAL_DAG = "weight_approval"
APPROVAL_TASK = "ask"


@dataclass(frozen=True)
class Links:
    """Builds addresses under Airflow's own, which may have a path."""

    airflow_url: str

    def to_overview(self) -> str:
        return self._join(f"{PAGES_PATH}/")

    def to_run(self, run_id: int) -> str:
        return self._join(f"{PAGES_PATH}/runs/{run_id}")

    def to_dag_run(self, dag_id: str, dag_run: str) -> str:
        """Return the address of Airflow's own page for a DAG run."""
        return self._join(f"/dags/{quote(dag_id, safe='')}/runs/{quote(dag_run, safe='')}")

    def to_run_tab(self, dag_id: str, dag_run: str) -> str:
        return f"{self.to_dag_run(dag_id, dag_run)}/plugin/{RUN_TAB}"

    def to_approval(self, request_id: int) -> str:
        """Return the address of the page on which an approver answers."""
        return self._join(f"{PAGES_PATH}/{APPROVAL_DAG}/{request_id}")

    def to_answer_api(self, dag_run: str) -> str:
        """Return the address in Airflow's API that takes the answer."""
        task = f"dagRuns/{quote(dag_run, safe='')}/taskInstances/{APPROVAL_TASK}/-1"
        return self._join(f"/api/v2/dags/{APPROVAL_DAG}/{task}/hitlDetails")

    def _join(self, path: str) -> str:
        return self.airflow_url.rstrip("/") + path
