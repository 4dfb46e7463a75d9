"""The page for whoever is on call says what the code says."""

import ast
import os
import re
from pathlib import Path
from typing import get_args

import pytest

from theatreplan.etl.store.outbox import MailStatus

ROOT = Path(__file__).parents[3]
PAGE = (ROOT / "docs/on-call.md").read_text("utf-8")


def list_texts(node):
    """Yield the strings in the code, without its docstrings. A value in an f-string becomes `*`."""
    if isinstance(node, ast.JoinedStr):
        yield "".join(part.value if isinstance(part, ast.Constant) else "*" for part in node.values)
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        for child in ast.iter_child_nodes(node):
            yield from list_texts(child)


@pytest.fixture(scope="module")
def texts():
    folders = (folder for layer in ("dags", "etl", "optimizer", "theatreplan") for folder in os.walk(ROOT / layer))
    paths = (Path(top, name) for top, _, names in folders for name in names if name.endswith(".py"))
    return {text for path in paths for text in list_texts(ast.parse(path.read_text("utf-8")))}


def test_each_alert_has_a_section_and_each_section_an_alert(texts):
    headings = {re.sub(r"\b[A-Z]+\b", "*", heading) for heading in re.findall(r"(?m)^## (theatreplan: .*)", PAGE)}
    assert headings == {text for text in texts if text.startswith("theatreplan: ")}


def test_each_quoted_message_is_one_that_the_code_gives(texts):
    first_cells = re.findall(r"(?m)^\| (`.*?) \|", PAGE.partition("## When a mail")[0])
    quoted = [words for cell in first_cells for words in re.findall("`(.*?)`", cell)]
    assert len(quoted) > 20
    assert [words for words in quoted if not any(words in text for text in texts)] == []


def test_each_status_of_a_mail_is_explained():
    assert set(re.findall(r"(?m)^\| `(\w+)` \|", PAGE.partition("## When a mail")[2])) == set(get_args(MailStatus))


def test_each_command_and_option_exists(cli):
    commands = re.findall("`theatreplan ([^`]+)`", PAGE)
    assert len(commands) > 8
    for command in set(commands):
        words = command.split()
        outcome = cli(*(word for word in words if word.isalpha() and word.islower()), "--help")
        assert outcome.status == 0, command
        assert [word for word in words if word.startswith("--") and word not in outcome.text] == []
