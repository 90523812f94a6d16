"""Run every benchmark, each side in a process of its own, and print one Markdown table."""

import argparse
import json
import os
import platform
import subprocess
import sys
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks.app_latency import alpha_moves

HERE = Path(__file__).parent


def measure(*command: str | Path) -> dict[str, Any]:
    """Run a case, which prints its figures as JSON on its last line."""
    print("Running", *command[-3:], file=sys.stderr)
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    result: dict[str, Any] = json.loads(output.splitlines()[-1])
    return result


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds data/beMTPL97.csv.gz, the map and specs/")
    shared = parser.parse_args().folder.resolve()
    cases = (sys.executable, "-m", "benchmarks.cases")
    bam = measure("Rscript", HERE / "bam.R", shared / "data" / "beMTPL97.csv.gz")
    gam, alpha = measure(*cases, "gam", shared), measure(*cases, "alpha", shared)
    print(f"{platform.system()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| Work | Seconds | AIC | Peak MB |\n|---|--:|--:|--:|")
    print(f"| Frequency GAM | {gam['seconds']:.2f} | {gam['aic']:,.1f} | {gam['megabytes']:.0f} |")
    print(f"| The same by mgcv `bam` | {bam['seconds']:.2f} | {bam['aic']:,.1f} | |")
    print(f"| Moving α: classes, GLM and charts computed | {alpha['seconds']:.2f} | | |")
    print(f"| Moving α: until Chromium has redrawn | {median(alpha_moves(shared)):.2f} | | |")


main()
