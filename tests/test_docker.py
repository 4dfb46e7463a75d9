"""What can be said of docker/ without an engine: its own commands, in its own environment, on this machine."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import yaml

from theatreplan.service.environment import Environment

DOCKER = Path(__file__).parents[1] / "docker"
COMPOSE = yaml.safe_load((DOCKER / "compose.yaml").read_text())
SERVICES = COMPOSE["services"]
EXAMPLE = dict(re.findall(r"(?m)^(?:# )?([A-Z_]+)=(.*)", (DOCKER / "env.example").read_text()))


def test_the_compose_file_is_whole_and_listens_on_loopback():
    assert set(re.findall(r"(?<!\$)\$\{(\w+)", (DOCKER / "compose.yaml").read_text())) <= EXAMPLE.keys()
    for service in SERVICES.values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        assert service.get("depends_on", {}).keys() <= SERVICES.keys()
        sources = (volume.split(":")[0] for volume in service.get("volumes", ()))
        assert all(it in COMPOSE["volumes"] or (DOCKER / it).exists() for it in sources)
    assert {name for name, it in SERVICES.items() if "profiles" in it} == {"redis", "worker"}
    variables = {f"THEATREPLAN_{name.upper()}" for name in Environment.model_fields}
    assert variables - SERVICES["scheduler"]["environment"].keys() == {"THEATREPLAN_HOME"}  # which the image sets


class Container:
    """A folder stands in for the file system, and the test's servers for the hosts `postgres` and `mail`."""

    def __init__(self, root, dotenv, hosts):
        self.root, service = root, SERVICES["scheduler"]
        for volume in service["volumes"]:
            source, target = volume.split(":")[:2]
            (mounted := root / target[1:]).parent.mkdir(parents=True, exist_ok=True)
            if source in COMPOSE["volumes"]:
                mounted.mkdir()
            else:
                (shutil.copytree if (DOCKER / source).is_dir() else shutil.copy)(DOCKER / source, mounted)
        image = dict(re.findall(r"(\w+_HOME)=(\S+)", (DOCKER / "Dockerfile").read_text()))
        self.variables = {"PATH": os.pathsep.join([str(Path(sys.executable).parent), os.defpath]), "HOME": str(root)}
        for name, written in (image | service["environment"]).items():
            value = re.sub(r"\$\{(\w+)(?::-([^}]*)|:\?[^}]*)?}", lambda it: dotenv.get(it[1]) or it[2] or "", written)
            self.variables[name] = next((url for end, url in hosts.items() if value.endswith(end)), self.moved(value))

    def moved(self, text):
        return re.sub(r"(?<![\w/])(?=/(?:var|etc|srv)/)", str(self.root), text)

    def run(self, *command):
        command = [self.moved(part).replace("$$", "$") for part in command]
        done = subprocess.run(command, env=self.variables, cwd=self.root, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr


def test_the_documented_steps_publish_a_schedule(tmp_path, new_database, mail_server):
    secrets = {name: "A" * 43 + "=" for name in EXAMPLE if re.search("PASSWORD|SECRET|KEY", name)}
    hosts = {
        "@postgres/theatreplan": new_database(),
        "@postgres/airflow": new_database(),
        "//mail:1025": f"smtp://127.0.0.1:{mail_server.port}",
    }
    container = Container(tmp_path, EXAMPLE | secrets | {"EXECUTOR": ""}, hosts)
    container.run(*SERVICES["init"]["command"])
    for step in re.findall(r"(?m)^docker compose exec scheduler (.*)", (DOCKER.parent / "docs/docker.md").read_text()):
        container.run(*shlex.split(step))

    [message] = mail_server.messages
    assert (message["From"], message["Subject"].split()[0]) == ("theatreplan@example.org", "Operating")
    assert list(tmp_path.glob("var/lib/theatreplan/reports/*/v1/schedule.csv"))
    assert Environment(config=container.variables["THEATREPLAN_CONFIG"]).settings().service.queries.is_dir()
