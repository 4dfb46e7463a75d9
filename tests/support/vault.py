"""A secrets backend for Airflow. The variable TEST_VAULT has each connection's URI, or "times out"."""

import json
import os

from airflow.sdk.bases.secrets_backend import BaseSecretsBackend


class Vault(BaseSecretsBackend):
    def get_conn_value(self, conn_id, team_name=None):
        answer = json.loads(os.environ.get("TEST_VAULT", "{}")).get(conn_id)
        if answer == "times out":
            raise TimeoutError("with the token hunter2")
        return answer
