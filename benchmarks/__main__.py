"""Run every benchmark, each side in a process of its own, and print one Markdown table."""

import argparse
import sys
import tempfile
from pathlib import Path
from statistics import median

from benchmarks import app_latency
from benchmarks.timing import Figures, measure


def row(
    work: str, figures: Figures, target: str = "", found: str = "", met: bool | None = None
) -> None:
    """Print one line of the table."""
    numbers = [
        format(figures[key], pattern) if key in figures else ""
        for key, pattern in (("seconds", ",.2f"), ("aic", ",.1f"), ("megabytes", ",.0f"))
    ]
    verdict = (
        "" if met is None else ": ".join(filter(None, ("met" if met else "**missed**", found)))
    )
    print("|", " | ".join([work, *numbers, target, verdict]), "|", flush=True)


def run(shared: Path, scratch: Path, *, large: bool) -> None:
    """Measure everything, and print as it goes."""

    def ours(case: str) -> Figures:
        return measure(sys.executable, "-m", "benchmarks.cases", case, shared, scratch)

    def best(*command: str | Path) -> Figures:
        """The quicker of one BLAS thread and its default number."""
        runs = (
            measure(*command, folder=None, **threads)
            for threads in ({}, {"OPENBLAS_NUM_THREADS": "1"})
        )
        return min(runs, key=lambda figures: figures["seconds"])

    def peer(case: str) -> Figures:
        return best(sys.executable, "-m", "benchmarks.peers", case, shared, scratch)

    def tariff_fit(*arguments: str | Path) -> Figures:
        return measure(
            sys.executable, "-m", "pricing_core", "fit", *arguments, "--out", scratch / "out"
        )

    def in_bam_fits(work: str, figures: Figures, most: int) -> None:
        fits = figures["seconds"] / bam["seconds"]
        row(work, figures, f"at most {most} × `bam`", f"{fits:.1f} ×", fits <= most)

    print("| Work | Seconds | AIC | Peak MB | Target | Result |\n|---|--:|--:|--:|---|---|")
    data = shared / "data"
    bam, gam = (
        best("Rscript", Path(__file__).with_name("bam.R"), data / "beMTPL97.csv.gz"),
        ours("gam"),
    )
    lead = bam["seconds"] / gam["seconds"]
    row(
        "**Frequency GAM**, with smoothing selection",
        gam,
        "3 × as fast as `bam`, under 1 GB",
        f"{lead:.1f} ×",
        lead >= 3 and gam["megabytes"] < 1000,
    )
    row("mgcv `bam(discrete=TRUE, nthreads=2)`", bam)
    row("superglm, discrete REML", peer("superglm"))
    row("pyGAM, one fit at a fixed λ", peer("pygam"))

    glm, glum = ours("glm"), peer("glum")
    lead = glum["seconds"] / glm["seconds"]
    row(
        "**Classed GLM**, collapsing included",
        glm,
        "3 × as fast as glum",
        f"{lead:.1f} ×",
        lead >= 3,
    )
    row("glum", glum)
    row("statsmodels, on cells", peer("statsmodels"))

    in_bam_fits("**Interaction classes**, every α", ours("rectangles"), 1)
    in_bam_fits("**Search** of 1,024 models, then interactions", ours("search"), 10)
    whole = tariff_fit(
        data / "beMTPL97.csv.gz",
        "--spec",
        shared / "specs" / "belgium_search.toml",
        "--boundaries",
        data / "belgium_postcodes.zip",
    )
    in_bam_fits("**`tariff fit`** with everything searched and tuned", whole, 30)

    folds = ours("five_folds")
    fits = folds["seconds"] / folds["single"]
    row(
        "**Five-fold validation**, given terms",
        {"seconds": folds["seconds"]},
        "at most 6 single fits",
        f"{fits:.1f} ×",
        fits <= 6,
    )
    row("A single fit", {"seconds": folds["single"]})
    grid, static = ours("score_grid"), peer("static_panel")
    fits = grid["seconds"] / static["seconds"]
    target = "at most 50 static fits, under 2 GB"
    row(
        "**All 4,876 claim-score scales**, French panel",
        grid,
        target,
        f"{fits:.1f} ×",
        fits <= 50 and grid["megabytes"] < 2000,
    )
    row("statsmodels, the static GLM on its training rows", static)
    scored = ours("scoring")
    lead = scored["statsmodels"] / scored["seconds"]
    target = "5 × as fast as statsmodels"
    row(
        "**Scoring** a million policies",
        {"seconds": scored["seconds"]},
        target,
        f"{lead:.1f} ×",
        lead >= 5,
    )
    row("statsmodels `predict`, given the classes", {"seconds": scored["statsmodels"]})

    once, tenfold = ours("one_times"), ours("ten_times")
    row("Synthetic, 163,212 rows: GAM", {key: once[key] for key in ("seconds", "aic")})
    row(
        "Synthetic, 163,212 rows: whole tariff",
        {"seconds": once["whole"], "megabytes": once["megabytes"]},
    )
    for work, key in (("GAM", "seconds"), ("whole tariff", "whole")):
        times = tenfold[key] / once[key]
        figures = {"seconds": tenfold[key], "megabytes": tenfold["megabytes"]}
        row(
            f"**Ten times the rows**: {work}",
            figures,
            "at most 11 × the time, under 2 GB",
            f"{times:.1f} ×",
            times <= 11 and figures["megabytes"] < 2000,
        )
    read = ours("reading")
    times = read["seconds"] / read["pandas"]
    row(
        "**Reading** 1.6 million rows of CSV, with all checks",
        {"seconds": read["seconds"]},
        "at most 2 × pandas",
        f"{times:.1f} ×",
        times <= 2,
    )
    row("`pandas.read_csv`", {"seconds": read["pandas"]})
    if large:
        ours("write_large")
        figures = tariff_fit(scratch / "large.parquet", "--spec", scratch / "large.toml")
        row(
            "**10 million rows**, 15 factors: `tariff fit`, tuned",
            figures,
            "under 8 GB",
            met=figures["megabytes"] < 8000,
        )

    moves = [
        (f"{name}, {method}", times)
        for method in ("recommended", "paper")
        for name, times in app_latency.slider_moves(shared, paper=method == "paper").items()
    ]
    for work, seconds, most in (
        ("**Moving α**: classes, a new GLM and charts computed", ours("alpha")["seconds"], 0.5),
        *((f"**Dragging {name}**: to its preview", median(own[0]), 0.05) for name, own in moves),
        *((f"**Releasing {name}**: to the refit", median(own[1]), 0.3) for name, own in moves),
        (
            "**First start** to first fitted chart, nothing compiled",
            app_latency.first_chart(scratch),
            30,
        ),
    ):
        row(work, {"seconds": seconds}, f"{most} s", met=seconds <= most)
    team = measure(sys.executable, "-m", "benchmarks.load")
    times = team["seconds"] / team["alone"]
    row(
        "**Eight users** moving α: 95th percentile",
        team,
        "3 × a lone user, under 6 GB, no error",
        f"{times:.1f} ×, {team['errors']} errors",
        times <= 3 and team["megabytes"] < 6000 and not team["errors"],
    )
    row("A lone user", {"seconds": team["alone"]})


def main() -> None:
    """Read the command line."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("folder", type=Path, help="the reference folder, with data/ and specs/")
    parser.add_argument("--quick", action="store_true", help="leave out the 10 million rows")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        run(arguments.folder.resolve(), Path(scratch), large=not arguments.quick)


main()
