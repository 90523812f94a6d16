"""What both sides of a benchmark share."""

import json
import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import TypeVar

import pandas as pd

T = TypeVar("T")
Figures = dict[str, float]

FRENCH_PANEL = "fremotor2_panel.csv.gz"
CLASSED = "classed.parquet"
"""In the scratch folder: the Belgian rows with the tariff's classes, as every GLM is given them."""


def timed(work: Callable[[], T], runs: int = 5, *, warm_up: bool = True) -> tuple[float, T]:
    """The median seconds of some runs, after one that loads compiled code, and the result."""
    if warm_up:
        work()
    seconds = []
    for _ in range(runs):
        started = perf_counter()
        result = work()
        seconds.append(perf_counter() - started)
    return median(seconds), result


def measure(*command: str | Path, folder: Path | None = None, **environment: str) -> Figures:
    """A process's seconds and peak megabytes, and the figures on its last line if that is JSON."""
    print("Running", *command[1:5], file=sys.stderr, flush=True)
    started = perf_counter()
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, text=True, cwd=folder, env=os.environ | environment
    ) as process:
        assert process.stdout is not None
        last = process.stdout.read().strip().rpartition("\n")[2]
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command} failed.")
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    figures: Figures = json.loads(last) if last.startswith("{") else {}
    return {"seconds": perf_counter() - started, "megabytes": megabytes} | figures


def belgian_frame(shared: Path) -> pd.DataFrame:
    """The portfolio as pandas reads it."""
    return pd.read_csv(shared / "data" / "beMTPL97.csv.gz")


def run_case(*cases: Callable[[Path, Path], Figures]) -> None:
    """Run the case that the command line names, on the reference and scratch folders after it."""
    name, shared, scratch = sys.argv[1:]
    case = next(case for case in cases if case.__name__ == name)
    print(json.dumps(case(Path(shared), Path(scratch))))
