"""Hold a doubtful run, let the ledger follow its sources, and store only what changes from night to night."""

from pathlib import Path

from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    for part in ("bookings", "mail", "size", "pages", "measures", "replays"):
        op.get_bind().exec_driver_sql(Path(__file__).with_name(f"0003_{part}.sql").read_text("utf-8"))
