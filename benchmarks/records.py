"""Measurements are kept under out/benchmark, and none is repeated while its file is there."""

import json
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from theatreplan.etl.synthetic import SyntheticHospital

OUT = Path("out/benchmark")


def saved(name: str, work: Callable[[], Any]) -> Any:
    path = OUT / f"{name}.json"
    if not path.exists():
        print(f"measuring {name}", file=sys.stderr, flush=True)
        content = json.dumps(work())
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(content)
    return json.loads(path.read_text())


def snapshot(name: str, hospital: SyntheticHospital) -> Path:
    return hospital.write(OUT / "snapshots" / name)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(map(str, row))} |")
    print()
