"""Runs a theatreplan command in a process of its own, and measures it."""

import os
import subprocess
import sys
from resource import struct_rusage
from time import perf_counter
from typing import NamedTuple


class Usage(NamedTuple):
    """What one command took."""

    seconds: float
    cpu_seconds: float
    megabytes: float


def measure_command(*arguments: object) -> Usage:
    """Run the command, with its output on standard error. End this program if it fails."""
    started = perf_counter()
    process = subprocess.Popen([sys.executable, "-m", "theatreplan", *map(str, arguments)], stdout=sys.stderr)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("The command failed.")
    return Usage(perf_counter() - started, usage.ru_utime + usage.ru_stime, read_peak_megabytes(usage))


def read_peak_megabytes(usage: struct_rusage) -> float:
    """Return a process's peak memory. macOS gives it in bytes, and Linux in kilobytes."""
    return usage.ru_maxrss / (1024**2 if sys.platform == "darwin" else 1024)
