"""The THEATREPLAN_* environment variables. Keep its imports light: Airflow loads it at every parse."""

import os
from pathlib import Path

from pydantic import SecretStr, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from theatreplan.etl.errors import input_error
from theatreplan.etl.files.settings_file import read_settings
from theatreplan.etl.settings import Settings
from theatreplan.service.links import Links

DEFAULT_SENDER = "theatreplan@localhost"


class Environment(BaseSettings):
    """Where the files, the databases and the mail server are. For the addresses, see mail/audiences.py."""

    model_config = SettingsConfigDict(
        env_prefix="THEATREPLAN_", env_ignore_empty=True, frozen=True, validate_default=True
    )

    home: Path = Path("~/.theatreplan")
    config: Path | None = None
    database_url: SecretStr | None = None
    source_url: SecretStr | None = None
    smtp_url: SecretStr | None = None
    report_to: str = ""
    office_to: str = ""
    alert_to: str = ""
    mail_from: str = DEFAULT_SENDER
    airflow_url: str = ""
    """Where people open Airflow. Without it, mail has no links."""

    @field_validator("home")
    @classmethod
    def _make_absolute(cls, path: Path) -> Path:
        return path.expanduser().absolute()

    @property
    def links(self) -> Links | None:
        """The addresses of the pages, if Airflow's own address is known."""
        return Links(self.airflow_url) if self.airflow_url.lower().startswith(("http://", "https://")) else None

    def find_settings_file(self) -> Path | None:
        """Return `config`, or else hospital.toml in the home if it exists."""
        in_home = self.home / "hospital.toml"
        return self.config or (in_home if in_home.exists() else None)

    def settings(self) -> Settings:
        """Read the settings file. Without one, return the defaults."""
        path = self.find_settings_file()
        return read_settings(path) if path else Settings()

    def folder(self, name: str) -> Path:
        """Return a folder in the home, and create it if needed. Only its owner can enter it."""
        try:
            # Under root, the embedded server's own user must be able to pass through to its data.
            self.home.mkdir(0o711 if is_root() else 0o700, parents=True, exist_ok=True)
            (self.home / name).mkdir(0o700, exist_ok=True)
        except OSError as error:
            raise input_error(self.home, f"cannot be written ({error.strerror})", "Set THEATREPLAN_HOME.") from None
        return self.home / name


def is_root() -> bool:
    """Return whether this process runs as the user root."""
    return hasattr(os, "geteuid") and os.geteuid() == 0
