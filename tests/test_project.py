"""The repository itself: its layers and its docs."""

import ast
import os
import re
import tomllib
from pathlib import Path

import pytest
from pydantic import BaseModel

from theatreplan.etl.settings import Settings
from theatreplan.etl.tables import QUERIED
from theatreplan.outputs.common.pages import render_template
from theatreplan.service.environment import Environment

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {"optimizer": {"optimizer"}, "analytics": {"analytics", "optimizer"}, "etl": {"etl", "optimizer"}}
LAYERS = ("analytics", "dags", "etl", "optimizer", "sql")
FLOORS = {
    "optimizer": [
        "wards",
        "problem deadline",
        "list_order ward_choice",
        "order_search",
        "checker_cancellations",
        "checker spread start_times",
        "forecast result",
        "verify",
        "model",
        "policy search",
        "solving",
        "explain",
    ],
    "etl": [
        "case_row errors formulas labels tables",
        "database_url driver limits",
        "settings",
        "timetable",
        "snapshot",
        "action_item cells database derive ledger_entry",
        "validation",
        "files",
        "postgres synthetic",
        "store",
    ],
    "analytics": ["estimates wards", "replay", "capacity weights"],
    "theatreplan": [
        "failures words",
        "estimates plan",
        "bookings",
        "outputs",
        "workflows",
        "service",
        "local web",
        "cli",
        "__main__",
    ],
}
"""Each layer's parts, from the bottom up. A part imports only from the floors below its own."""
INPUT_AND_OUTPUT = (
    "alembic",
    "os",
    "pathlib",
    "psycopg2",
    "shutil",
    "smtplib",
    "sqlalchemy",
    "subprocess",
    "theatreplan.etl.database",
    "theatreplan.etl.postgres",
    "theatreplan.etl.store",
)


def sources(folder):
    """Return the Python files of a folder, without those behind the links that `make setup` adds for editors."""
    return [Path(top, name) for top, _, names in os.walk(ROOT / folder) for name in names if name.endswith(".py")]


def imports(*paths):
    nodes = [node for path in paths for node in ast.walk(ast.parse(path.read_text("utf-8")))]
    modules = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    return modules | {
        f"{node.module}.{alias.name}" for node in nodes if isinstance(node, ast.ImportFrom) for alias in node.names
    }


def ours(names, depth=1):
    return {name.split(".")[depth] for name in names if name.startswith("theatreplan.")}


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_point_one_way(layer):
    assert ours(imports(*sources(layer))) <= MAY_IMPORT[layer]


@pytest.mark.parametrize("layer", FLOORS)
def test_imports_point_down_within_a_layer(layer):
    floor = {part: height for height, parts in enumerate(FLOORS[layer]) for part in parts.split()}
    prefix = "theatreplan." if layer == "theatreplan" else f"theatreplan.{layer}."
    for path in set(sources(layer)) - {ROOT / layer / "__init__.py"}:
        part = path.relative_to(ROOT / layer).with_suffix("").parts[0]
        used = {name.removeprefix(prefix).split(".")[0] for name in imports(path) if name.startswith(prefix)}
        assert part in floor
        assert [other for other in used - {part, *LAYERS} if floor[other] >= floor[part]] == [], path


@pytest.mark.parametrize("folder", ["optimizer", "analytics", "theatreplan/bookings", "theatreplan/plan"])
def test_the_rules_do_no_input_or_output(folder):
    prefixes = tuple(f"{module}." for module in INPUT_AND_OUTPUT)
    assert [name for name in imports(*sources(folder)) if f"{name}.".startswith(prefixes)] == []


def test_each_task_of_the_schedule_is_one_file_of_its_name():
    files = {path.stem for path in sources("theatreplan/service/schedule_job")}
    assert {"extract", "validate", "group", "solve", "check", "publish", "notify"} <= files


def test_only_the_dags_import_airflow():
    found = imports(*(path for layer in (*MAY_IMPORT, "theatreplan") for path in sources(layer)))
    assert not [name for name in found if name.startswith(("airflow", "theatreplan.dags"))]


def test_the_checker_shares_only_the_problem_with_the_model():
    assert ours(imports(ROOT / "optimizer/checker.py"), depth=2) == {"problem", "checker_cancellations"}
    assert ours(imports(ROOT / "optimizer/checker_cancellations.py"), depth=2) == {"problem", "wards"}


def test_every_package_is_in_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]["packages"]
    paths = (path for layer in ("theatreplan", *LAYERS) for path in sources(layer))
    folders = (path.parent.relative_to(ROOT).parts for path in paths if path.name == "__init__.py")
    assert set(listed) == {
        ".".join(parts if parts[0] == "theatreplan" else ("theatreplan", *parts)) for parts in folders
    }


def test_the_data_dictionary_is_the_declared_one():
    assert render_template("dictionary.txt", tables=QUERIED.values()) in (ROOT / "docs/data-dictionary.md").read_text(
        "utf-8"
    )


def test_every_setting_is_documented():
    sections = (section for _, section in Settings() if isinstance(section, BaseModel))
    names = [key for section in sections for key, _ in section]
    names += [f"THEATREPLAN_{name.upper()}" for name in Environment.model_fields]
    page = "".join(path.read_text("utf-8") for path in (ROOT / "docs").glob("*.md"))
    assert [name for name in names if f"`{name}`" not in page] == []


def test_links_in_the_docs_lead_somewhere():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    links = [page.parent / link for page in pages for link in re.findall(r"\]\(([^):#]+)[)#]", page.read_text("utf-8"))]
    assert links
    assert [link for link in links if not link.exists()] == []
