"""Runs Airflow on this machine. It listens on loopback only, needs a login, and leaves no process behind."""

import json
import os
import re
import secrets
import shutil
import socket
import subprocess
import sys
import time
from base64 import urlsafe_b64encode
from collections.abc import Sequence
from configparser import ConfigParser
from contextlib import suppress
from http.client import HTTPConnection
from importlib.resources import files
from pathlib import Path
from typing import Self

import joblib
import psutil

from theatreplan.etl.errors import ServiceError, input_error
from theatreplan.service.environment import Environment
from theatreplan.workflows.progress import Show

HOST = "127.0.0.1"
MIGRATE_SECONDS = 1800
START_SECONDS = 180
STOP_SECONDS = 20


class LocalAirflow:
    """Airflow's processes, which are all stopped when the `with` block ends.

    `airflow standalone` is not used: it opens log servers on all interfaces, and leaves children behind.
    """

    def __init__(
        self, environment: Environment, database_url: str, port: int, celery_workers: int, users: Sequence[str] = ()
    ) -> None:
        """Prepare an Airflow in which `admin` and each of `users` has a login."""
        if any(set(name) & set(":,") for name in users):
            raise input_error("up", "cannot make a login whose name has a colon or a comma", "Choose another name.")
        self.roles = dict.fromkeys(users, "user") | {"admin": "admin"}
        self.folder = environment.folder("airflow")
        self.url = f"http://{HOST}:{port}"
        self.passwords = self.folder / "passwords.json"
        self._database_url = database_url
        self._port = port
        self._workers = celery_workers
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        # The user's own Airflow settings must not point this Airflow at their database, or expose it.
        inherited = {
            name: value for name, value in os.environ.items() if not re.match("AIRFLOW(?!_CONN_THEATREPLAN_)", name)
        }
        self._variables = inherited | {
            "AIRFLOW_HOME": str(self.folder),
            "THEATREPLAN_HOME": str(environment.home),
            "THEATREPLAN_CONFIG": str(environment.config.absolute()) if environment.config else "",
            "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", os.defpath)]),
        }

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for process in reversed(self._processes.values()):
            _stop_process(process)

    def start(self, show: Show) -> None:
        """Start each part of Airflow, and wait until all are healthy."""
        _require_free_port(self._port)
        self._write_config(self._start_redis() if self._workers else None)
        show("preparing Airflow's database")
        migration = self._spawn_airflow("migrate", "db", "migrate")
        with suppress(subprocess.TimeoutExpired):
            migration.wait(MIGRATE_SECONDS)
        if migration.returncode != 0:
            raise ServiceError(f"Airflow could not prepare its database. See {self.folder / 'migrate.log'}.")
        del self._processes["migrate"]
        show("starting the API server")
        self._spawn_airflow("api-server", "api-server")
        self._wait_until_healthy("metadatabase")
        show("starting the scheduler")
        self._spawn_airflow("scheduler", "scheduler", "--skip-serve-logs")
        self._spawn_airflow("dag-processor", "dag-processor")
        for number in range(1, self._workers + 1):
            self._start_celery_worker(f"worker-{number}")
        self._wait_until_healthy("scheduler")
        self._wait_until_healthy("dag_processor")

    def require_alive(self) -> None:
        """Raise a `ServiceError` if one of the processes has stopped."""
        for name, process in self._processes.items():
            if process.poll() is not None:
                raise ServiceError(f"Airflow's {name} has stopped. See {self.folder / name}.log.")

    def _write_config(self, broker_url: str | None) -> None:
        """Write airflow.cfg, so that `airflow` commands with the same AIRFLOW_HOME find this Airflow."""
        known = json.loads(self.passwords.read_text("utf-8")) if self.passwords.exists() else {}
        passwords = {name: known.get(name) or secrets.token_urlsafe(16) for name in self.roles}
        _write_private(self.passwords, json.dumps(passwords, indent=2))
        config = ConfigParser(interpolation=None)
        config.read(self.folder / "airflow.cfg", "utf-8")
        new_fernet_key = urlsafe_b64encode(secrets.token_bytes(32)).decode()
        settings: dict[str, dict[str, object]] = {
            "core": {
                "dags_folder": files("theatreplan.dags"),
                "executor": "CeleryExecutor" if broker_url else "LocalExecutor",
                "parallelism": max(2, self._workers or joblib.cpu_count()),
                "load_examples": False,
                "dags_are_paused_at_creation": False,
                "execution_api_server_url": f"{self.url}/execution/",
                "simple_auth_manager_users": ",".join(f"{name}:{role}" for name, role in self.roles.items()),
                "simple_auth_manager_passwords_file": self.passwords,
                "fernet_key": config.get("core", "fernet_key", fallback=new_fernet_key),
            },
            "database": {"sql_alchemy_conn": self._database_url},
            "api": {"host": HOST, "port": self._port, "base_url": self.url, "secret_key": secrets.token_hex(32)},
            "api_auth": {"jwt_secret": secrets.token_hex(64)},
            "celery": {"broker_url": broker_url or ""},
        }
        lines = []
        for section, options in settings.items():
            lines.append(f"[{section}]")
            lines += [f"{name} = {value}".replace("%", "%%") for name, value in options.items()]
        _write_private(self.folder / "airflow.cfg", "\n".join(lines))

    def _start_redis(self) -> str:
        """Start Redis, and return its URL."""
        if not (program := shutil.which("redis-server")):
            raise input_error("--celery-workers", "needs redis-server, which is not on the PATH", "Install Redis.")
        port = _require_free_port(0)
        password = secrets.token_hex(16)
        _write_private(self.folder / "redis.conf", f'bind {HOST}\nport {port}\nrequirepass {password}\nsave ""\n')
        self._spawn("redis", program, "redis.conf")
        return f"redis://:{password}@{HOST}:{port}/0"

    def _start_celery_worker(self, name: str) -> None:
        pid_file = self.folder / f"{name}.pid"
        pid_file.unlink(missing_ok=True)
        identity = ("--celery-hostname", f"{name}@localhost", "--pid", str(pid_file))
        self._spawn_airflow(name, "celery", "worker", "--skip-serve-logs", "--concurrency", "1", *identity)

    def _spawn_airflow(self, name: str, *arguments: str) -> subprocess.Popen[bytes]:
        return self._spawn(name, sys.executable, "-m", "airflow", *arguments)

    def _spawn(self, name: str, *command: str) -> subprocess.Popen[bytes]:
        with (self.folder / f"{name}.log").open("wb") as log:
            self._processes[name] = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=self.folder,
                env=self._variables,
                start_new_session=True,
            )
        return self._processes[name]

    def _wait_until_healthy(self, part: str) -> None:
        deadline = time.monotonic() + START_SECONDS
        while time.monotonic() < deadline:
            self.require_alive()
            with suppress(OSError, ValueError, KeyError):
                connection = HTTPConnection(HOST, self._port, timeout=10)
                connection.request("GET", "/api/v2/monitor/health")
                if json.load(connection.getresponse())[part]["status"] == "healthy":
                    return
            time.sleep(0.5)
        raise ServiceError(f"Airflow's {part} did not become healthy. Its logs are in {self.folder}.")


def _require_free_port(port: int) -> int:
    """Return the port if it is free, and raise if it is not. For 0, return any free port."""
    try:
        with socket.create_server((HOST, port)) as server:
            return int(server.getsockname()[1])
    except OSError as error:
        raise ServiceError(f"Port {port} cannot be used ({error.strerror}). Choose another with --port.") from None


def _write_private(path: Path, text: str) -> None:
    path.touch(0o600)
    path.write_text(text, "utf-8")


def _stop_process(process: subprocess.Popen[bytes]) -> None:
    """Ask the process to end, then kill any of its descendants that are still running."""
    descendants: list[psutil.Process] = []
    with suppress(psutil.NoSuchProcess):
        descendants = psutil.Process(process.pid).children(recursive=True) if process.poll() is None else []
    process.terminate()
    with suppress(subprocess.TimeoutExpired):
        process.wait(STOP_SECONDS)
    process.kill()
    process.wait()
    for descendant in descendants:
        with suppress(psutil.NoSuchProcess):
            descendant.kill()
