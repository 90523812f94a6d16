"""This project's side of each benchmark: `python -m benchmarks.cases NAME FOLDER`."""

import json
import resource
import sys
from collections.abc import Callable
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import TypeVar

import pandas as pd

from pricing_core import Spec
from pricing_core.analysis import effects
from pricing_core.charts import effects as charts
from pricing_core.portfolio.table import Table
from pricing_core.stages.model import Model
from pricing_core.stages.outcome import Outcome
from pricing_core.stages.study import Study

T = TypeVar("T")
Figures = dict[str, float]


def timed(work: Callable[[], T], runs: int = 5) -> tuple[float, T]:
    """The median seconds of some runs, after one that loads compiled code, and the result."""
    result, seconds = work(), []
    for _ in range(runs):
        started = perf_counter()
        result = work()
        seconds.append(perf_counter() - started)
    return median(seconds), result


def belgium(shared: Path) -> tuple[pd.DataFrame, Spec]:
    """The portfolio as pandas reads it, and the paper's spec."""
    frame = pd.read_csv(shared / "data" / "beMTPL97.csv.gz")
    return frame, Spec.load(shared / "specs" / "belgium_paper.toml")


def frequency_model(frame: pd.DataFrame, spec: Spec) -> Model:
    """A model with nothing remembered."""
    return Outcome(Study(Table(frame), spec.columns, None), spec).models["frequency"]


def gam(shared: Path) -> Figures:
    """From a loaded frame to the GAM: checks, coding, bases and smoothing selection."""
    frame, spec = belgium(shared)
    seconds, fitted = timed(lambda: frequency_model(frame, spec).gam)
    return {"seconds": seconds, "aic": fitted.fit.statistics.aic}


def alpha(shared: Path) -> Figures:
    """The classes, a GLM not fitted before, and the charts as JSON, for a new α."""
    frame, spec = belgium(shared)
    study, alphas = frequency_model(frame, spec).study, iter([550.0, 900, 300, 100, 40, 5])

    def move() -> None:
        model = Outcome(study, spec.replace(frequency={"alpha": next(alphas)})).models["frequency"]
        for effect in model.classed_gam.continuous("smooth"):
            curve = effects.curve(model.classed_gam, effect, study.portfolio)
            charts.curve_chart(curve, effects.steps(model, effect)).to_json()
        for effect in model.classed_gam.continuous("interaction"):
            surface = effects.surface(model.classed_gam, effect)
            charts.surface_chart(surface, effects.rectangles(model, effect)).to_json()

    return {"seconds": timed(move)[0]}


if __name__ == "__main__":
    figures = {"gam": gam, "alpha": alpha}[sys.argv[1]](Path(sys.argv[2]))
    unit = 2**20 if sys.platform == "darwin" else 2**10
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit
    print(json.dumps(figures | {"megabytes": peak}))
