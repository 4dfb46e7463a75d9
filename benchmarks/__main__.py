"""Run the named benchmarks, or all of them, one after another.

Each also runs alone, with its own options: `python -m benchmarks.year -h`.
"""

import argparse
import subprocess
import sys

PARTS = ("year", "risk", "startup", "search", "growth", "rules", "sweep", "estimates", "advice", "monthly", "store")

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
chosen = parser.parse_args().parts or PARTS
if unknown := set(chosen) - set(PARTS):
    parser.error(f"there is no benchmark {', '.join(sorted(unknown))}")
for part in chosen:
    print(f"\n## {part}\n", flush=True)
    subprocess.run([sys.executable, "-m", f"benchmarks.{part}"], check=True)
