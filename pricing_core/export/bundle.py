"""The files that a fit produces, for the command, the library and the app alike."""

import json
from collections.abc import Callable

import numpy as np
import pandas as pd

from pricing_core.export.files import to_csv
from pricing_core.stages.outcome import Outcome


def fit_files(outcome: Outcome) -> dict[str, Callable[[], bytes]]:
    """Each file's name, and a function that makes its content."""
    files: dict[str, Callable[[], bytes]] = {
        "spec.toml": lambda: outcome.spec.to_toml().encode(),
        "tariff.json": lambda: outcome.tariff.to_json().encode(),
        "rating_tables.csv": lambda: to_csv(outcome.tariff.rating_tables(), for_spreadsheet=True),
        "premiums.csv": lambda: to_csv(outcome.premiums),
        "summary.json": lambda: (json.dumps(outcome.summary(), indent=2) + "\n").encode(),
    }
    if any(model.spatial for model in outcome.models.values()):
        files["zones.csv"] = lambda: to_csv(_zones(outcome), for_spreadsheet=True)
    return files


def _zones(outcome: Outcome) -> pd.DataFrame:
    columns: dict[str, object] = {}
    for name, model in outcome.models.items():
        if rule := model.classed_gam.zones:
            columns["territory"] = rule.territories.names
            columns[f"{name}_zone"] = rule.zones
            columns[f"{name}_gam_relativity"] = np.exp(model.territory_effects)
    return pd.DataFrame(columns)
