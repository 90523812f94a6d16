"""Claim scores on a whole panel: the scales, each product's models, and single customers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pricing_core.arrays import Floats
from pricing_core.errors import InputError
from pricing_core.experience import grid
from pricing_core.experience.models import ScoreModels
from pricing_core.experience.static import StaticGlm
from pricing_core.parallel import Progress, quiet
from pricing_core.portfolio.panel import Panel, score_name
from pricing_core.spec import Spec
from pricing_core.spec.experience import Scale
from pricing_core.stages.portfolio import Portfolio

FIRST_GUESS = Scale(jump=3, top=10, entry=6)
LEVEL = 0.05


@dataclass(frozen=True)
class ScoreRating:
    """The models of each product that has enough claims, and the grids that were searched."""

    panel: Panel
    scales: dict[str, Scale]
    models: dict[str, ScoreModels]
    grids: dict[str, pd.DataFrame]
    notes: tuple[str, ...]
    _rivals: dict[str, pd.DataFrame] = field(default_factory=dict)

    @cached_property
    def effects(self) -> pd.DataFrame:
        """Each `score`'s effect on each `product`. `found` allows for the number of cross tests."""
        parts = [model.effects().assign(product=name) for name, model in self.models.items()]
        frame = pd.concat(parts, ignore_index=True)[["product", "score", "one_claim", "p_value"]]
        cross = frame["product"] != frame["score"]
        return frame.assign(found=frame["p_value"] * np.where(cross, cross.sum(), 1) < LEVEL)

    def bearing_on(self, product: str) -> list[str]:
        """The other products on which a claim clearly means more claims on this one."""
        clear = self.effects[self.effects["found"] & (self.effects["one_claim"] > 1)]
        return [name for name in clear["score"][clear["product"] == product] if name != product]

    def settled(self) -> dict[str, Any]:
        """The keys of `[experience]` that this rating fills in."""
        others = self.panel.settings.other_scores
        return {
            "scales": self.scales,
            "other_scores": self.bearing_on(self.panel.priced) if others is None else others,
        }

    def verdict(self, product: str) -> dict[str, Any]:
        """A product's scale, its ratio Ginis against the static GLM, and both in words."""
        model = self.models[product]
        line = model.static.timeline
        said, figures = {}, {}
        for name, (gini, error) in model.ginis.items():
            said[name] = f"{gini:.1%} (standard error {error:.1%})"
            figures[name] = {"gini": gini, "std_error": error}
        text = (
            f"Against the static GLM, the score's ratio Gini is {said['chosen']} on "
            f"{line.chosen_on}. That is optimistic if the scale was chosen there"
        )
        if "reported" in said:
            text += f", so the figure to quote is {said['reported']}, on {line.reported_on}."
        else:
            text += ", and no later period is left to confirm it."
        scale = self.scales[product].model_dump()
        rows = {"chosen_on": line.chosen_on, "reported_on": line.reported_on}
        return {"scale": scale, **rows, "reported": None, **figures, "text": text}

    def rivals(self, product: str, progress: Progress = quiet) -> pd.DataFrame:
        """The ratio Ginis between a product's models."""
        if product not in self._rivals:
            self._rivals[product] = self.models[product].rivals(progress)
        return self._rivals[product]

    def example(self, product: str) -> str:
        """A customer with a long history and a few claims."""
        record = self.panel.records[product]
        holder = record.keys // record.periods
        interest = np.bincount(holder) + np.minimum(np.bincount(holder, record.claims), 3)
        return str(self.panel.customers[int(interest.argmax())])

    def path(self, customer: str) -> pd.DataFrame:
        """By `product` and `period`: a customer's `score` at its start, `exposure`, `claims`."""
        panel, name, rows = self.panel, customer.strip().removesuffix(".0"), []
        if name not in panel.customers:
            raise InputError(f"The panel has no customer {customer!r}.")
        labels = [*panel.periods, "next"]
        holder = panel.customers.get_indexer(pd.Index([name]))[0]
        keys = holder * len(labels) + np.arange(len(labels))
        for product, scale in self.scales.items():
            record = panel.records[product]
            held, scores = record.states(keys)[1], panel.scores(product, scale, keys, own=True)
            at = np.searchsorted(record.keys, keys[held])
            years, claims = np.zeros((2, len(keys)))
            years[held], claims[held] = record.years[at], record.claims[at]
            for step in np.flatnonzero(np.cumsum(held)):
                rows.append((product, labels[step], scores[step], years[step], claims[step]))
        return pd.DataFrame(rows, columns=["product", "period", "score", "exposure", "claims"])

    def prospects(self, product: str) -> pd.DataFrame:
        """Present customers without a product, by the `relativity` of the scores that count."""
        model, panel = self.models[product], self.panel
        scores, held = next_scores(panel, self.scales)
        rows = ~held[product] & np.any(list(held.values()), axis=0)
        others = self.bearing_on(product)
        effect = sum(
            (model.final.effect(name, scores[name][rows]) * held[name][rows] for name in others),
            np.zeros(rows.sum()),
        )
        shown = {name: np.where(held[name], scores[name], np.nan)[rows] for name in others}
        columns = {"customer": panel.customers[rows], "relativity": np.exp(effect)} | shown
        return pd.DataFrame(columns).sort_values("relativity", kind="stable", ignore_index=True)


def rate_scores(
    portfolio: Portfolio, spec: Spec, progress: Progress = quiet, *, search: bool = True
) -> ScoreRating:
    """Find each scale that the spec lacks, or without `search` take a first guess, and fit."""
    panel = portfolio.panel
    assert panel is not None
    assert spec.experience is not None
    panel, settings = panel.under(spec.experience), spec.experience
    scales, statics, grids, notes = {}, {}, {}, []
    for product in panel.records:
        try:
            statics[product] = StaticGlm(portfolio, panel, spec, product, progress)
        except InputError as error:
            if product == panel.priced:
                raise
            notes.append(f"{product!r} has no model of its own. {error}")
        if search and product in statics and product not in settings.scales:
            grids[product] = grid.search(statics[product], settings.shape, progress)
        found = grid.best(grids[product]) if product in grids else FIRST_GUESS
        scales[product] = settings.scales.get(product, found)
    models = {product: ScoreModels(static, scales) for product, static in statics.items()}
    return ScoreRating(panel, scales, models, grids, tuple(notes))


def next_scores(
    panel: Panel, scales: Mapping[str, Scale]
) -> tuple[dict[str, Floats], dict[str, Any]]:
    """By product: each customer's score after the last period, and whether they held it in that."""
    keys = np.arange(len(panel.customers)) * (len(panel.periods) + 1) + len(panel.periods)
    scores = {name: panel.scores(name, scale, keys, own=True) for name, scale in scales.items()}
    return scores, {name: panel.records[name].states(keys - 1)[1] for name in scales}


def renewal_scores(panel: Panel, scales: Mapping[str, Scale]) -> pd.DataFrame:
    """Each customer's scores for the next period, as the tariff's columns."""
    scores, held = next_scores(panel, scales)
    columns = {
        score_name(name, panel.priced): np.where(
            held[name] | (name == panel.priced), scores[name], scale.entry
        )
        for name, scale in scales.items()
    }
    frame = pd.DataFrame({panel.columns[0]: panel.customers, **columns})
    return frame.iloc[np.unique(panel.customer)]
