"""Claim scores on a whole panel: each product's scale and models, and each customer's scores.

A claim score is a bonus-malus level in which higher is better (see `portfolio.panel`).
`rate_scores` is the way in.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pricing_core.arrays import Floats
from pricing_core.errors import InputError
from pricing_core.experience import grid
from pricing_core.experience.models import ScoreModels
from pricing_core.experience.static import StaticGlm
from pricing_core.memo import lazy
from pricing_core.parallel import Progress, quiet
from pricing_core.portfolio.panel import Panel, score_name
from pricing_core.spec import Spec
from pricing_core.spec.experience import Scale
from pricing_core.stages.portfolio import Portfolio

FIRST_GUESS = Scale(jump=3, top=10, entry=6)
"""The scale of a product for which none is given or searched."""
LEVEL = 0.05
"""The significance level of the tests of the scores' effects."""


@dataclass(frozen=True)
class ScoreRating:
    """The claim-score scales and models of a panel, by product.

    Every product has a scale. Only those with enough claims and history have `models`, and `notes`
    says why the others have none. `grids` has the result of `grid.search` for each scale that was
    searched.
    """

    panel: Panel
    scales: dict[str, Scale]
    models: dict[str, ScoreModels]
    grids: dict[str, pd.DataFrame]
    notes: tuple[str, ...]
    _rivals: dict[str, pd.DataFrame] = field(default_factory=dict)

    @lazy
    def effects(self) -> pd.DataFrame:
        """The effect of each product's score on the frequency of each product that has a model.

        The columns are `product`, and `score`, `one_claim` and `p_value` from
        `ScoreModels.effects`. `found` is whether the p-value is below `LEVEL`. For another
        product's score it is first multiplied by the number of such tests (Bonferroni's
        correction).
        """
        parts = [model.effects().assign(product=name) for name, model in self.models.items()]
        frame = pd.concat(parts, ignore_index=True)[["product", "score", "one_claim", "p_value"]]
        cross = frame["product"] != frame["score"]
        return frame.assign(found=frame["p_value"] * np.where(cross, cross.sum(), 1) < LEVEL)

    def bearing_on(self, product: str) -> list[str]:
        """The other products on which a claim means significantly more claims on this one."""
        clear = self.effects[self.effects["found"] & (self.effects["one_claim"] > 1)]
        return [name for name in clear["score"][clear["product"] == product] if name != product]

    def settled(self) -> dict[str, Any]:
        """The keys of `[experience]` that this rating fills in: `scales` and `other_scores`.

        Unless the spec names the other scores, they are those `bearing_on` the priced product.
        """
        others = self.panel.settings.other_scores
        return {
            "scales": self.scales,
            "other_scores": self.bearing_on(self.panel.priced) if others is None else others,
        }

    def verdict(self, product: str) -> dict[str, Any]:
        """How much a product's own score improves on the static GLM, for `summary.json`.

        `chosen` and `reported` each hold a ratio `gini` and its `std_error`, on the rows that
        `chosen_on` and `reported_on` describe. `reported` is None if no rows were kept back.
        `scale` is the product's scale, and `text` gives the Ginis in words.
        """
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
        """The ratio Ginis between a product's models, from `ScoreModels.rivals`. They are kept."""
        if product not in self._rivals:
            self._rivals[product] = self.models[product].rivals(progress)
        return self._rivals[product]

    def example(self, product: str) -> str:
        """The id of a customer worth showing: one with a long history and a few claims."""
        record = self.panel.records[product]
        holder = record.keys // record.periods
        interest = np.bincount(holder) + np.minimum(np.bincount(holder, record.claims), 3)
        return str(self.panel.customers[int(interest.argmax())])

    def path(self, customer: str) -> pd.DataFrame:
        """One customer's scores over time. An unknown customer is an `InputError`.

        The columns are `product`, `period`, the `score` at the period's start, and its `exposure`
        and `claims`. Each product runs from the first period in which it was held to "next", the
        period after the panel's last.
        """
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
        """The customers who held another product in the last period but not this one, best first.

        The columns are `customer`, `relativity`, and the next score on each product that is
        `bearing_on` this one (NaN if it is not held). The relativity is the effect of those scores
        on this product's frequency, against a new customer's 1.
        """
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
    """Settle the scale of each product of the portfolio's panel, and set up its models.

    A scale that `[experience]` lacks is searched on the grid. Without `search`, or if the product
    has no model, it is `FIRST_GUESS`. A product whose static GLM cannot be fitted gets a note,
    unless it is the priced one: that is an `InputError`.
    """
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
    """Each customer's score after the panel's last period, and whether they held the product in it.

    Both are by product, as arrays in the order of `panel.customers`.
    """
    keys = np.arange(len(panel.customers)) * (len(panel.periods) + 1) + len(panel.periods)
    scores = {name: panel.scores(name, scale, keys, own=True) for name, scale in scales.items()}
    return scores, {name: panel.records[name].states(keys - 1)[1] for name in scales}


def renewal_scores(panel: Panel, scales: Mapping[str, Scale]) -> pd.DataFrame:
    """The content of `claim_scores.csv`: the portfolio's customers and their next scores.

    The score columns are named as the tariff reads them. A product other than the priced one is at
    its entry level for a customer who did not hold it in the last period.
    """
    scores, held = next_scores(panel, scales)
    columns = {
        score_name(name, panel.priced): np.where(
            held[name] | (name == panel.priced), scores[name], scale.entry
        )
        for name, scale in scales.items()
    }
    frame = pd.DataFrame({panel.columns[0]: panel.customers, **columns})
    return frame.iloc[np.unique(panel.customer)]
