"""The starter snapshot of `theatreplan init`."""

from pathlib import Path

from theatreplan.etl.errors import input_error
from theatreplan.etl.files.folder import SETTINGS_FILE
from theatreplan.etl.settings import Settings
from theatreplan.etl.synthetic.hospital import SyntheticHospital
from theatreplan.etl.tables import SNAPSHOT_TABLES
from theatreplan.outputs.common.atomic import replace_files
from theatreplan.outputs.common.pages import render_template

_FILE_NAMES = ("waiting_list.csv", "sessions.csv", "beds.csv", "README.md", SETTINGS_FILE)


def write_starter(folder: Path) -> None:
    """Write a small synthetic snapshot, for a hospital to fill with its own rows. No file is overwritten."""
    if taken := [name for name in _FILE_NAMES if (folder / name).exists()]:
        raise input_error(folder, f"already holds {', '.join(taken)}", "Choose a new folder: nothing is overwritten.")
    start = Settings().start
    with replace_files(folder, _FILE_NAMES) as stage:
        SyntheticHospital(rooms=1, start=start).write(stage)
        (stage / SETTINGS_FILE).write_text(render_template("hospital.toml", start=start), "utf-8")
        (stage / "README.md").write_text(render_template("starter.txt", tables=SNAPSHOT_TABLES.values()), "utf-8")
