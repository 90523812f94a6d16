"""Run every benchmark, each side in a process of its own, and print the tables as Markdown."""

import argparse
import sys
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from benchmarks import app_latency, scale
from benchmarks.timing import Figures, measure, table

_FORMS = {"seconds": ",.2f", "aic": ",.1f", "gain": ".2%", "size": ",.0f", "megabytes": ",.0f"}
_HEADS = {"aic": "AIC", "gain": "Gain", "size": "Size", "megabytes": "Peak MB"}


@dataclass(frozen=True)
class Sides:
    """Runs the product's cases, and with the interpreter `python` those of the peers."""

    shared: Path
    scratch: Path
    python: str

    def ours(self, case: str) -> Figures:
        return measure(sys.executable, "-m", "benchmarks.cases", case, self.shared, self.scratch)

    def peer(self, case: str) -> Figures:
        return best(self.python, "-m", "benchmarks.peers", case, self.shared, self.scratch)


def best(*command: str | Path) -> Figures:
    """The quicker of one BLAS thread and its default number."""
    threads: tuple[dict[str, str], ...] = {}, {"OPENBLAS_NUM_THREADS": "1"}
    runs = (measure(*command, folder=None, **own) for own in threads)
    return min(runs, key=lambda figures: figures["seconds"])


def compare(groups: list[Mapping[str, Figures]], *keys: str) -> None:
    """One table. In each group the first row is the product's, and the others are its peers."""
    line = table("Work", "Seconds", "Times ours", *(_HEADS[key] for key in keys))
    for group in groups:
        ours = next(iter(group.values()))
        for name, own in group.items():
            cells = [
                format(own[key], _FORMS[key]) if key in own else "" for key in ("seconds", *keys)
            ]
            times = "" if own is ours else f"{own['seconds'] / ours['seconds']:.3g}"
            line(f"**{name}**" if own is ours else name, cells[0], times, *cells[1:])


def models(sides: Sides) -> None:
    """The GAM and the GLM, and then the recommended method."""
    data = sides.shared / "data" / "beMTPL97.csv.gz"
    gam = {
        "Frequency GAM, with smoothing selection": sides.ours("gam"),
        "mgcv `bam(discrete=TRUE, nthreads=2)`": best(
            "Rscript", Path(__file__).with_name("bam.R"), data
        ),
        "superglm, discrete REML": sides.peer("superglm"),
        "pyGAM, one fit at a fixed λ": sides.peer("pygam"),
    }
    glm = {
        "Classed GLM, collapsing included": sides.ours("glm"),
        "glum": sides.peer("glum"),
        "statsmodels, on cells": sides.peer("statsmodels"),
    }
    compare([gam, glm], "aic", "megabytes")
    tariff = {
        "Recommended frequency tariff": sides.ours("recommended"),
        "superglm, discrete REML": sides.peer("superglm_league"),
        "LightGBM, stopped early": sides.peer("lightgbm"),
    }
    compare([tariff], "gain", "size", "megabytes")


def other_work(sides: Sides) -> None:
    """Searches, validation, scoring and reading."""
    data, spec = sides.shared / "data", sides.shared / "specs" / "belgium_search.toml"
    files = data / "beMTPL97.csv.gz", "--boundaries", data / "belgium_postcodes.zip"
    command = sys.executable, "-m", "pricing_core", "fit", *files, "--spec", spec
    groups = [
        {"Interaction classes, for every α": sides.ours("rectangles")},
        {"Search of 1,024 models, then interactions": sides.ours("search")},
        {"`tariff fit`, all searched and tuned": measure(*command, "--out", sides.scratch / "out")},
        {
            "All 4,876 claim-score scales, French panel": sides.ours("score_grid"),
            "statsmodels, one static GLM on its training rows": sides.peer("static_panel"),
        },
    ]
    for case, name, peer in (
        ("five_folds", "Five-fold validation, given the terms", "A single fit"),
        ("scoring", "Scoring a million policies", "statsmodels `predict`, given the classes"),
        ("reading", "Reading 1.6 million rows of CSV, with all checks", "`pandas.read_csv`"),
    ):
        found = sides.ours(case)
        groups.append({name: {"seconds": found["seconds"]}, peer: {"seconds": found["peer"]}})
    compare([*groups], "megabytes")


def app(sides: Sides) -> None:
    """The sliders, the first start, and eight users."""
    moves = [app_latency.slider_moves(sides.shared, paper=paper) for paper in (True, False)]
    line = table("Slider", "Paper: drag, ms", "Release, s", "Recommended: drag, ms", "Release, s")
    for name in app_latency.SLIDERS:
        times = [(median(own[name][0]), median(own[name][1])) for own in moves]
        line(name, *(cell for drag, end in times for cell in (f"{drag * 1000:.0f}", f"{end:.2f}")))
    line = table("In the app", "Figure")
    line(
        "First start to the first fitted chart, s", f"{app_latency.first_chart(sides.scratch):.0f}"
    )
    team = measure(sys.executable, "-m", "benchmarks.load")
    line("A lone user: 95th percentile, s", f"{team['alone']:.2f}")
    line("One of eight users: 95th percentile, s", f"{team['seconds']:.2f}")
    line("Server's time for a move, s", f"{team['server_seconds_a_move']:.2f}")
    line("Server's MB, halfway and at most", f"{team['halfway']:,.0f} and {team['megabytes']:,.0f}")
    line("Errors", f"{team['errors']} in {team['moves']} moves")


def main() -> None:
    """Read the command line."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("folder", type=Path, help="the reference folder")
    parser.add_argument("--peers", default=sys.executable, help="a Python that has the peers")
    parser.add_argument("--earlier", type=Path, help="a checkout to measure on many rows too")
    parser.add_argument("--quick", action="store_true", help="leave out the many rows")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        sides = Sides(arguments.folder.resolve(), Path(scratch), arguments.peers)
        for part in (models, other_work, app):
            part(sides)
        if not arguments.quick:
            scale.run(sides.scratch, arguments.earlier)


main()
