"""The one way to HTML and text: templates, in which whatever a user wrote is escaped."""

from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined, select_autoescape

from theatreplan import words
from theatreplan.optimizer.problem import GOALS


def render(template: str, **context: Any) -> str:
    return _environment().get_template(template).render(context)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(sorted(Path(__file__).parents[1].glob("*/templates"))),
        autoescape=select_autoescape(["html"]),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.globals.update(words=words, GOALS=GOALS, zip=zip)
    environment.filters.update(
        day=words.day,
        counted=words.counted,
        percent=lambda share: f"{share:.0%}",
        clock=lambda moment: "" if moment is None else f"{moment:%H:%M}",
    )
    return environment
