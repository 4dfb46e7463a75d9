"""The repository itself: its layers and its docs."""

import ast
import re
import tomllib
from pathlib import Path

import pytest
from pydantic import BaseModel

from theatreplan.etl.postgres.extraction import QUERIED
from theatreplan.etl.settings import Settings
from theatreplan.outputs.common.pages import render
from theatreplan.service.environment import Environment

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {"optimizer": {"optimizer"}, "analytics": {"analytics", "optimizer"}, "etl": {"etl", "optimizer"}}
FLOORS = {
    "optimizer": [
        "problem deadline",
        "checker spread start_times",
        "result",
        "verify",
        "model",
        "policy search",
        "solving",
        "explain",
    ],
    "etl": [
        *("case_row errors labels tables", "limits", "settings", "snapshot"),
        *("action_item cells database derive ledger_entry", "validation", "files", "postgres synthetic", "store"),
    ],
    "analytics": ["estimates replay", "capacity weights"],
}
"""Each layer's parts, from the bottom up. A part imports only from the floors below its own."""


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
    assert ours(imports(*(ROOT / layer).rglob("*.py"))) <= MAY_IMPORT[layer]


@pytest.mark.parametrize("layer", FLOORS)
def test_imports_point_down_within_a_layer(layer):
    floor = {part: height for height, parts in enumerate(FLOORS[layer]) for part in parts.split()}
    for path in set((ROOT / layer).rglob("*.py")) - {ROOT / layer / "__init__.py"}:
        part = path.relative_to(ROOT / layer).with_suffix("").parts[0]
        used = ours({name for name in imports(path) if name.startswith(f"theatreplan.{layer}.")}, depth=2)
        assert all(other == part or floor[other] < floor[part] for other in used), path
        assert part in floor


def test_only_the_dags_import_airflow():
    found = imports(*(path for layer in (*MAY_IMPORT, "theatreplan") for path in (ROOT / layer).rglob("*.py")))
    assert not [name for name in found if name.startswith(("airflow", "theatreplan.dags"))]


def test_the_checker_shares_only_the_problem_with_the_model():
    assert ours(imports(ROOT / "optimizer/checker.py"), depth=2) == {"problem"}


def test_every_package_is_in_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]["packages"]
    layers = (*MAY_IMPORT, "theatreplan", "dags", "sql")
    folders = (path.parent.relative_to(ROOT).parts for layer in layers for path in (ROOT / layer).rglob("__init__.py"))
    assert set(listed) == {
        ".".join(parts if parts[0] == "theatreplan" else ("theatreplan", *parts)) for parts in folders
    }


def test_the_data_dictionary_is_the_declared_one():
    assert render("dictionary.txt", tables=QUERIED.values()) in (ROOT / "docs/data-dictionary.md").read_text("utf-8")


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
