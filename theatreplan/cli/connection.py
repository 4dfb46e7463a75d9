"""Opens the service for the commands that work on the store."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from theatreplan.service.context import Service
    from theatreplan.service.environment import Environment


def load_environment(config: Path | None = None) -> "Environment":
    """Read the THEATREPLAN_* variables. `--config` replaces THEATREPLAN_CONFIG."""
    from theatreplan.service.environment import Environment

    return Environment(config=config) if config else Environment()


def connect(config: Path | None = None, *, check_schema: bool = True) -> AbstractContextManager["Service"]:
    """Return the service, for use in a `with` block."""
    from theatreplan.service.context import open_service

    return open_service(load_environment(config), check_schema=check_schema)
