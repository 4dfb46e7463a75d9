"""The JSON documents of the runs, compressed so that the store grows only with what changes.

One night's documents are much like the last night's. So the first of each horizon and kind becomes a base, and each
document is stored as its difference from that base, by Zstandard. Nothing is lost.
"""

import sys

from sqlalchemy import Connection, text

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_OPTIONS: dict[int, int] = {
    zstd.CompressionParameter.compression_level: 12,
    zstd.CompressionParameter.window_log: 27,  # matches are found up to 128 MB back
    zstd.CompressionParameter.checksum_flag: 1,
}
_READ_BASE = """
    SELECT packed FROM theatreplan.base_document JOIN theatreplan.run r USING (horizon_start)
    WHERE r.id = :run_id AND kind = :kind
"""


def write(connection: Connection, run_id: int, kind: str, content: bytes) -> None:
    """Store a document, in place of the run's earlier one of that kind."""
    key = {"run_id": run_id, "kind": kind}
    if (base := connection.scalar(text(_READ_BASE), key)) is None:
        add_base = text("""
            INSERT INTO theatreplan.base_document SELECT horizon_start, :kind, :packed
            FROM theatreplan.run WHERE id = :run_id ON CONFLICT DO NOTHING
        """)
        # The theatre log is deleted when its run ends, so no copy of it may stay.
        packed = zstd.compress(b"" if kind == "log" else content, options=_OPTIONS)
        connection.execute(add_base, key | {"packed": packed})
        base = connection.scalar(text(_READ_BASE), key)  # another run may have been first
    upsert = text("""
        INSERT INTO theatreplan.run_document (run_id, kind, difference) VALUES (:run_id, :kind, :difference)
        ON CONFLICT (run_id, kind) DO UPDATE SET content = NULL, difference = excluded.difference
        WHERE run_document.difference IS DISTINCT FROM excluded.difference
    """)
    difference = zstd.compress(content, options=_OPTIONS, zstd_dict=_open_base(base).as_prefix)
    connection.execute(upsert, key | {"difference": difference})


def read(connection: Connection, run_id: int, kind: str) -> bytes | None:
    """Return a document, or None if it is missing or damaged."""
    query = text(f"""
        SELECT content::text, difference, ({_READ_BASE}) AS base
        FROM theatreplan.run_document WHERE run_id = :run_id AND kind = :kind
    """)
    row = connection.execute(query, {"run_id": run_id, "kind": kind}).first()
    if row is None:
        return None
    if row.content is not None:
        return str(row.content).encode()
    try:
        return zstd.decompress(row.difference, zstd_dict=_open_base(row.base or b"").as_prefix)
    except (zstd.ZstdError, ValueError):
        return None


def delete_unused_bases(connection: Connection) -> None:
    """Delete each base that only purged runs needed."""
    query = """
        DELETE FROM theatreplan.base_document b
        WHERE NOT EXISTS (SELECT FROM theatreplan.run WHERE horizon_start = b.horizon_start AND purged_at IS NULL)
    """
    connection.execute(text(query))


def _open_base(packed: bytes) -> zstd.ZstdDict:
    return zstd.ZstdDict(zstd.decompress(packed).ljust(8), is_raw=True)  # Zstandard needs at least eight bytes
