"""The files that a fit produces, for the command, the library and the app alike."""

import json
from functools import partial

import numpy as np
import pandas as pd

from pricing_core.export.files import Writer, write_csv
from pricing_core.portfolio.checks import Portfolio
from pricing_core.stages.outcome import Outcome

FILE_NAMES = (
    "spec.toml",
    "tariff.json",
    "rating_tables.csv",
    "premiums.csv",
    "summary.json",
    "zones.csv",
    "left_out.csv",
    "unmatched_claims.csv",
)


def fit_files(outcome: Outcome) -> dict[str, Writer]:
    """Each file's name, and what writes it."""
    files: dict[str, Writer] = {
        "spec.toml": lambda out: out.write(outcome.spec.to_toml().encode()),
        "tariff.json": lambda out: out.write(outcome.tariff.to_json().encode()),
        "rating_tables.csv": lambda out: write_csv(
            outcome.tariff.rating_tables(), out, for_spreadsheet=True
        ),
        "premiums.csv": lambda out: write_csv(outcome.premiums, out),
        "summary.json": lambda out: out.write(
            (json.dumps(outcome.summary(), indent=2) + "\n").encode()
        ),
    }
    if any(model.spatial for model in outcome.models.values()):
        files["zones.csv"] = lambda out: write_csv(_zones(outcome), out, for_spreadsheet=True)
    # Even if empty, so that the rows of an earlier fit in the same folder do not pass for these.
    return files | left_out_files(outcome.study.portfolio, even_empty=True)


def left_out_files(portfolio: Portfolio, *, even_empty: bool = False) -> dict[str, Writer]:
    """The policies and claims that are not priced, with their row numbers."""
    frames = {"left_out.csv": portfolio.left_out}
    if portfolio.joined:
        frames["unmatched_claims.csv"] = portfolio.joined.unmatched
    return {
        name: partial(write_csv, frame.assign(row_in_file=frame.index + 1), for_spreadsheet=True)
        for name, frame in frames.items()
        if even_empty or len(frame)
    }


def _zones(outcome: Outcome) -> pd.DataFrame:
    columns: dict[str, object] = {}
    for name, model in outcome.models.items():
        if rule := model.classed_gam.zones:
            columns["territory"] = rule.territories.names
            columns[f"{name}_zone"] = rule.zones
            columns[f"{name}_gam_relativity"] = np.exp(model.territory_effects)
    return pd.DataFrame(columns)
