"""Stores the benchmarks' snapshots and measurements under out/benchmark, and prints their tables."""

import json
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from theatreplan.etl.synthetic import SyntheticHospital

OUT = Path("out/benchmark")


def measure_once(name: str, measure: Callable[[], Any]) -> Any:
    """Return the stored measurement of this name. If there is none, call `measure` and store its result.

    Delete the file to measure again.
    """
    path = OUT / f"{name}.json"
    if not path.exists():
        print(f"measuring {name}", file=sys.stderr, flush=True)
        content = json.dumps(measure())
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(content)
    return json.loads(path.read_text())


def write_snapshot(name: str, hospital: SyntheticHospital) -> Path:
    """Write the hospital's tables, and return their folder."""
    return hospital.write(OUT / "snapshots" / name)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table."""
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(map(str, row))} |")
    print()
