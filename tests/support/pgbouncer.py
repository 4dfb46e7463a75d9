"""A real PgBouncer in transaction mode, on a private socket, in front of the tests' Postgres."""

import os
import pwd
import shutil
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from sqlalchemy import make_url

from theatreplan.service.environment import is_root

CONFIG = """
[databases]
* = host={server} user=theatreplan
[pgbouncer]
unix_socket_dir = {folder}
listen_port = 5432
auth_type = any
pool_mode = transaction
default_pool_size = {pool_size}
server_round_robin = 1
"""


@contextmanager
def start_pgbouncer(url, pool_size):
    """Yield the process, and the URL that reaches the same database through it."""
    if not (program := shutil.which("pgbouncer", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")):
        pytest.skip("pgbouncer is not installed")
    url = make_url(url)
    with tempfile.TemporaryDirectory(prefix="theatreplan-pgbouncer-", dir="/tmp") as folder:
        config = Path(folder, "pgbouncer.ini")
        config.write_text(CONFIG.format(server=url.query["host"], folder=folder, pool_size=pool_size))
        user = pwd.getpwnam("nobody") if is_root() else pwd.getpwuid(os.getuid())  # it refuses to run as root
        for path in (folder, config):
            os.chown(path, user.pw_uid, -1)
        with subprocess.Popen([program, "--quiet", config], user=user.pw_uid) as process:
            try:
                while not Path(folder, ".s.PGSQL.5432").exists():
                    assert process.poll() is None
                    time.sleep(0.02)
                yield process, url.update_query_dict({"host": folder}).render_as_string()
            finally:
                process.kill()
