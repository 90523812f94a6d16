"""The files that a fit produces, for the command, the library and the app alike."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd

from pricing_core.export.files import Writer, write_csv, write_files
from pricing_core.export.geojson import zones_geojson
from pricing_core.export.report import report_html
from pricing_core.export.sql import sql_query
from pricing_core.export.workbook import write_workbook
from pricing_core.portfolio.checks import Policies
from pricing_core.runs.priced import Priced

FILES = {
    "report.html": "Report for sign-off",
    "tariff.xlsx": "Workbook with a calculator",
    "tariff.json": "Tariff, for scoring",
    "tariff.sql": "Query that prices a table",
    "spec.toml": "Spec, to repeat this fit",
    "price_list.csv": "Price list, with class bounds",
    "rating_tables.csv": "Rating tables, with intervals",
    "zones.csv": "Zone of every territory",
    "zones.geojson": "Zones as a map",
    "premiums.csv": "Premiums of every policy",
    "summary.json": "Key figures",
    "covers.csv": "Totals of each cover",
    "combined_price_list.csv": "One table for all covers, approximate",
    "indication.csv": "From reported losses to the premium needed",
    "review.csv": "Current, indicated and proposed relativities",
    "actual_expected.csv": "Actual against expected, under the tariff in force",
    "current_mismatches.csv": "Where the tariff in force does not match the data",
    "development.csv": "Factors to ultimate",
    "trends.csv": "Estimated trends",
    "year_effects.csv": "Effects of the years",
    "stability.csv": "Stability of each factor over the years",
    "who_pays.csv": "Premiums and loss ratios by group",
    "stand_ins.csv": "Factors that stand in for a group",
    "manual_changes.csv": "Manual changes",
    "analysis_of_deviance.csv": "Analysis of deviance",
    "contrasts.csv": "Pairwise contrasts",
    "no_claim_discount.csv": "No-claim discount by year",
    "impact.csv": "Impact by band and factor",
    "validation.json": "Validation of the premium",
    "validation_measures.csv": "Every measure of the validation",
    "ratio_ginis.csv": "Ratio Ginis",
    "claim_scores.csv": "Each customer’s scores for the next period",
    "score_grid.csv": "Ratio Gini of every scale",
    "score_relativities.csv": "Relativities of the scores",
    "score_effects.csv": "Effects across products",
    "score_tests.csv": "Likelihood-ratio tests of the scores",
    "score_minimax.csv": "Minimax table of the score models",
    "prospects.csv": "Good risks for a product that they lack",
    "credibility_classes.csv": "Risk classes for one claim history",
    "left_out.csv": "Policies left out",
    "unmatched_claims.csv": "Claims left out",
}
"""The name of every file that a fit can produce, with a description for the user."""
VALIDATION_FILES = ("validation.json", "validation_measures.csv", "ratio_ginis.csv", "report.html")
"""The files that `tariff validate` writes."""


def fit_files(run: Priced) -> dict[str, Writer]:
    """The writer of each file that this run has, by file name and in the order of `FILES`.

    A file's content is made only when its writer is called. `premiums.csv` and `claim_scores.csv`
    are meant to be joined on their ids, so their text is left as it is. The other CSV files are
    written for a spreadsheet, as `write_csv` describes.
    """

    def text(make: Callable[[], str]) -> Writer:
        return lambda out: out.write(make().encode())

    def as_json(make: Callable[[], object]) -> Writer:
        return text(lambda: json.dumps(make(), indent=2) + "\n")

    def table(make: Callable[[], pd.DataFrame], *, joined: bool) -> Writer:
        return lambda out: write_csv(
            run.spec.labels.beside(make()), out, for_spreadsheet=not joined
        )

    files: dict[str, Writer] = {
        "spec.toml": text(lambda: run.resolved_spec.to_toml()),
        "tariff.json": text(lambda: run.tariff.to_json()),
        "tariff.sql": text(lambda: sql_query(run)),
        "tariff.xlsx": partial(write_workbook, run),
        "report.html": text(lambda: report_html(run)),
        "premiums.csv": lambda out: write_csv(run.premiums, out),
        "summary.json": as_json(lambda: run.summary() | {"files": sorted(files)}),
        **left_out_files(run.portfolio),
    }
    for name, make in run.tables.items():
        files[f"{name}.csv"] = table(make, joined=name == "claim_scores")
    if run.validation:
        files["validation.json"] = as_json(run.validation.by_model)
    if "zones.csv" in files:
        files["zones.geojson"] = text(lambda: zones_geojson(run))
    return {name: files[name] for name in sorted(files, key=list(FILES).index)}


def save_fit(run: Priced, folder: Path, *more: tuple[str, Writer]) -> None:
    """Write a run's files into a folder, with any `more` as pairs of a name and a writer.

    Files left by an earlier fit could pass for this one's. So those that the folder's
    `summary.json` lists, and that this run does not have, are removed. Only names in `FILES` are
    ever removed.
    """
    files = fit_files(run)
    try:
        earlier = set(json.loads((folder / "summary.json").read_bytes())["files"])
    except (OSError, ValueError, KeyError, TypeError):
        earlier = set()
    write_files(folder, dict(more) | files, sorted(earlier & (FILES.keys() - files.keys())))


def left_out_files(portfolio: Policies) -> dict[str, Writer]:
    """The writers of `left_out.csv` and `unmatched_claims.csv`, each only if it would have rows.

    They hold the policies and the claims that are not priced, with `row_in_file` counted from 1.
    """
    frames = {"left_out.csv": portfolio.left_out}
    if portfolio.joined:
        frames["unmatched_claims.csv"] = portfolio.joined.unmatched
    return {
        name: partial(write_csv, frame.assign(row_in_file=frame.index + 1), for_spreadsheet=True)
        for name, frame in frames.items()
        if len(frame)
    }
