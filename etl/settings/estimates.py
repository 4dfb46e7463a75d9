"""The section that says what is learnt from the theatre log, and where it is used."""

from typing import Literal

from theatreplan.etl.settings.section import Section


class Estimates(Section):
    use: Literal["missing", "better", "never"] = "missing"
    features: tuple[str, ...] = ()
    """Further columns of both the log and the waiting list."""
