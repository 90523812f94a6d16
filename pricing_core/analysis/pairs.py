"""A shrunken interaction as a table of its grid's cells, ready to chart."""

import numpy as np
import pandas as pd

from pricing_core.arrays import totals
from pricing_core.classes.rules import Bands, Categories
from pricing_core.portfolio.cells import number_label
from pricing_core.shrinkage.pairs import PairEffect
from pricing_core.stages.model import Model


def gam_cells(model: Model, effect: PairEffect) -> pd.DataFrame:
    """The GAM's relativity in each cell, or NaN in one without policies.

    The second factor runs down and the first across, each under its column's name.
    """
    values = effect.block.basis @ model.gam.fit.estimates[effect.term].coefficients
    return _grid(effect, np.exp(values))


def tariff_cells(model: Model, effect: PairEffect) -> pd.DataFrame:
    """The same for the tariff's patches, with the levels that share a patch side by side."""
    rule, cells, size = model.glm.rules[effect.term], effect.levels.codes, len(effect.exposure)
    table = next((table for table in model.glm.rating.tables if table.rule == rule), None)
    rates = table.rate(model.portfolio.table) if table else np.ones(len(cells))
    frame = _grid(effect, totals(cells, size, rates) / totals(cells, size).clip(1))
    for side in effect.grid.rules:  # each in turn runs down
        frame = frame.T
        if isinstance(side, Categories):
            frame = frame.loc[frame.fillna(1).round(6).sort_values(list(frame.columns)).index]
    return frame


def _grid(effect: PairEffect, values: np.ndarray) -> pd.DataFrame:
    across, down = (pd.Index(_names(rule), name=rule.reads[0]) for rule in effect.grid.rules)
    cells = np.where(effect.exposure > 0, values, np.nan).reshape(effect.grid.shape)
    return pd.DataFrame(cells[:-1, :-1].T, down, across)


def _names(rule: Bands | Categories) -> list[str]:
    """Levels, or bins by their lower bounds, since an axis has no room for more."""
    if isinstance(rule, Categories):
        return list(rule.labels)
    return [f"<{number_label(rule.cuts[0])}", *(f"{number_label(cut)}–" for cut in rule.cuts)]
