"""How the whole `tariff fit` and `tariff score` grow with the rows, beside an earlier checkout."""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.timing import Figures, measure, table

SIZES = 2_000_000, 10_000_000, 50_000_000
_MOST_EARLIER = 10_000_000
_WRITE = """
import sys, pyarrow, pyarrow.csv, pyarrow.parquet
from pricing_core.portfolio.demo import demos
rows, file, shapes = int(sys.argv[1]), *sys.argv[2:]
Writer = pyarrow.csv.CSVWriter if file.endswith("csv") else pyarrow.parquet.ParquetWriter
size, writer = min(rows, 1_000_000), None
for start, made in zip(range(0, rows, size), demos(size)):
    made.policies["policy_id"] += start
    part = pyarrow.Table.from_pandas(made.policies.head(rows - start))
    (writer := writer or Writer(file, part.schema)).write_table(part)
writer.close()
made.boundaries.to_file(shapes)
"""
"""In a process of its own, since a child's peak memory starts from its parent's."""
_PAPER = "format_version = 1\n"
"""Both checkouts take this for the paper's method, with everything else proposed."""


def run(scratch: Path, earlier: Path | None, sizes: tuple[int, ...] = SIZES) -> None:
    """Print a table: seconds and peak memory at each size, and bytes for each further row."""
    shapes, out, paper = scratch / "map.geojson", scratch / "out", scratch / "paper.toml"
    paper.write_text(_PAPER)

    def file(rows: int, ending: str) -> Path:
        if not (path := scratch / f"{rows}.{ending}").exists():
            measure(sys.executable, "-c", _WRITE, str(rows), path, shapes)
        return path

    def fit(data: Path, folder: Path | None, *more: str | Path) -> Figures:
        shutil.rmtree(out, ignore_errors=True)
        arguments = "fit", data, "--boundaries", shapes, "--out", out, *more
        return measure(sys.executable, "-m", "pricing_core", *arguments, folder=folder)

    def score(data: Path, folder: Path | None) -> Figures:
        (prices := scratch / "prices.csv").unlink(missing_ok=True)
        arguments = "score", out / "tariff.json", data, "--out", prices
        return measure(sys.executable, "-m", "pricing_core", *arguments, folder=folder)

    works: dict[str, tuple[Any, ...]] = {
        "`tariff fit`, recommended": (fit, "parquet", None),
        "The same from CSV": (fit, "csv", None),
        "`tariff fit`, paper": (fit, "parquet", None, "--spec", paper),
        "`tariff score`": (score, "parquet", None),
    }
    if earlier:
        works["Earlier: `tariff fit`, paper"] = fit, "parquet", earlier, "--spec", paper
        works["Earlier: `tariff score`"] = score, "parquet", earlier
    heads = [head for rows in sizes for head in (f"{rows / 1e6:g} million: s", "MB")]
    line = table("Work", *heads, "Bytes a further row")
    for name, (work, ending, folder, *more) in works.items():
        own = [rows for rows in sizes if rows <= _MOST_EARLIER or not folder]
        work(file(1_100_000, ending), folder, *more)  # which compiles the kernels
        found = [work(file(rows, ending), folder, *more) for rows in own]
        further = (found[-1]["megabytes"] - found[0]["megabytes"]) * 2**20 / (own[-1] - own[0])
        cells = [f"{figures[key]:,.0f}" for figures in found for key in ("seconds", "megabytes")]
        line(name, *cells, *[""] * (len(heads) - len(cells)), f"{further:z,.0f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=SIZES, help="two sizes or more")
    parser.add_argument("--earlier", type=Path, help="a checkout to measure in the same run")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        run(Path(folder), options.earlier, tuple(options.rows))
