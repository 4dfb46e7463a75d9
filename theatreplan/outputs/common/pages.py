"""The templates of all pages and mails. In HTML, whatever a user wrote is escaped."""

from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined, select_autoescape

from theatreplan import words
from theatreplan.optimizer.problem import GOALS


def render_template(template: str, **context: Any) -> str:
    """Fill in the template of this name, from any report's folder `templates`."""
    return load_environment().get_template(template).render(context)


@cache
def load_environment() -> Environment:
    """Return the templates of every report, with the filters that they share."""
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
        day=words.format_day,
        long_date=lambda day: f"{day.day} {day:%B %Y}",
        count_of=words.format_count,
        percent=lambda share: f"{share:.0%}",
        clock=lambda moment: "" if moment is None else f"{moment:%H:%M}",
    )
    return environment
