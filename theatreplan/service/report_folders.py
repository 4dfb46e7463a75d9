"""Where the service keeps the booking office's files."""

from pathlib import Path

from theatreplan.etl.store import publications
from theatreplan.service.context import Service


def report_folder(service: Service, publication: publications.Publication) -> Path:
    """Return the folder for the files of a published version."""
    return service.environment.folder("reports") / str(publication.horizon_start) / f"v{publication.version}"
