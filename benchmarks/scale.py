"""How the whole `tariff fit` and `tariff score` grow with the rows, beside an earlier checkout."""

import argparse
import sys
import tempfile
from pathlib import Path

from benchmarks.timing import Figures, measure

_WRITE = """
import sys, pricing_core
made = pricing_core.demo(policies=int(sys.argv[1]))
made.policies.to_parquet(sys.argv[2])
made.boundaries.to_file(sys.argv[3])
"""
"""In a process of its own, since a child's peak memory starts from its parent's."""
_PAPER = "format_version = 1\n"
"""Both checkouts take this for the paper's method, with everything else proposed."""


def run(sizes: tuple[int, int], earlier: Path | None, scratch: Path) -> None:
    """Print a Markdown table: seconds and peak memory at both sizes, and bytes a further row."""
    shapes, out, paper = scratch / "map.geojson", scratch / "out", scratch / "paper.toml"
    paper.write_text(_PAPER)
    files = {size: scratch / f"{size}.parquet" for size in (5000, *sizes)}
    for size, file in files.items():
        measure(sys.executable, "-c", _WRITE, str(size), file, shapes)

    def fit(file: Path, folder: Path | None, *more: str | Path) -> Figures:
        arguments = "fit", file, "--boundaries", shapes, "--out", out, *more
        return measure(sys.executable, "-m", "pricing_core", *arguments, folder=folder)

    def score(file: Path, folder: Path | None) -> Figures:
        arguments = "score", out / "tariff.json", file, "--out", scratch / "prices.csv"
        return measure(sys.executable, "-m", "pricing_core", *arguments, folder=folder)

    def row(work: str, found: list[Figures]) -> None:
        further = (found[1]["megabytes"] - found[0]["megabytes"]) * 2**20 / (sizes[1] - sizes[0])
        cells = [f"{own[key]:,.0f}" for own in found for key in ("seconds", "megabytes")]
        print("|", " | ".join([work, *cells, f"{further:z,.0f}"]), "|", flush=True)

    heads = "".join(f" {size / 1e6:g} million: s | MB |" for size in sizes)
    print(f"| Work |{heads} Bytes a further row |\n|---|{'--:|' * 5}")
    for folder, mark in ((None, ""), (earlier, ", earlier"))[: 1 + bool(earlier)]:
        methods: dict[str, tuple[str | Path, ...]] = {} if folder else {"recommended": ()}
        for method, more in (methods | {"paper": ("--spec", paper)}).items():
            fit(files[5000], folder, *more)  # which compiles the kernels
            row(f"`tariff fit`, {method}{mark}", [fit(files[n], folder, *more) for n in sizes])
        row(f"`tariff score`{mark}", [score(files[size], folder) for size in sizes])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs=2, default=(2_000_000, 10_000_000))
    parser.add_argument("--earlier", type=Path, help="a checkout to measure in the same run")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        run(tuple(options.rows), options.earlier, Path(folder))
