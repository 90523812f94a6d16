"""What both sides of a benchmark share."""

import json
import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy.special import xlogy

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


def table(*heads: str) -> Callable[..., None]:
    """Print the head of a Markdown table, and return what prints a line of its cells."""

    def line(*cells: str) -> None:
        print("|", " | ".join(cells), "|", flush=True)

    print()
    line(*heads)
    print(f"|---|{'--:|' * (len(heads) - 1)}")
    return line


def belgian_frame(shared: Path) -> pd.DataFrame:
    """The portfolio as pandas reads it."""
    return pd.read_csv(shared / "data" / "beMTPL97.csv.gz")


def league_parts(shared: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The league's Belgian rows without their amounts: four folds to fit, and the first to test."""
    frame = pd.read_parquet(shared / "league" / "belgium.parquet").drop(columns="amount")
    is_test = frame.pop("fold") == 0
    return frame[~is_test].reset_index(drop=True), frame[is_test].reset_index(drop=True)


def gain(train: pd.DataFrame, test: pd.DataFrame, rates: Any) -> float:
    """The share of a flat rate's Poisson deviance on the test rows that these rates save."""
    claims, years = test["claims"].to_numpy(), test["exposure"].to_numpy()
    means = years * np.asarray(rates), years * train["claims"].sum() / train["exposure"].sum()
    own, flat = ((xlogy(claims, claims / mean) - claims + mean).sum() for mean in means)
    return float(1 - own / flat)


def run_case(*cases: Callable[[Path, Path], Figures]) -> None:
    """Run the case that the command line names, on the reference and scratch folders after it."""
    name, shared, scratch = sys.argv[1:]
    case = next(case for case in cases if case.__name__ == name)
    print(json.dumps(case(Path(shared), Path(scratch))))
