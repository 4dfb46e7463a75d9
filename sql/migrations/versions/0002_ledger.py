"""Keep one ledger of bookings across horizons, and fill it from the published versions."""

from pathlib import Path

from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    for part in ("tables", "backfill", "views"):
        op.get_bind().exec_driver_sql(Path(__file__).with_name(f"0002_{part}.sql").read_text("utf-8"))
