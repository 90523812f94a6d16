"""From a shrunken GAM to the classes of its tariff.

The terms are classed one after another. Each is given its own effect and what the others have left
out, so that correlated factors make up for each other, and a factor that adds nothing to the others
leaves.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from pricing_core.arrays import Codes, Floats, Indices, add_looked_up, add_up, totals
from pricing_core.classes.rules import Bands, Categories, Patches, Rule, Side
from pricing_core.models.effects import CategoricalEffect, ContinuousEffect, Effect
from pricing_core.models.fitting import Estimate, Fit
from pricing_core.shrinkage.pairs import PairEffect
from pricing_core.shrinkage.partitions import (
    SLIVER_PRICE,
    SLIVER_SHARE,
    Choice,
    Ladder,
    indicator,
    margins,
    patches,
    runs,
    sorted_runs,
)
from pricing_core.shrinkage.uncertainty import is_proven
from pricing_core.spec.models import ClassSettings, class_spec
from pricing_core.terms import Term

SWEEPS = 2
Partition = tuple[float, ...] | Codes
"""The cuts of a curve, or the group of each level of a category."""
Lead = Mapping[str, tuple[float, ...]]
"""For a severity: the columns that its frequency tariff rates, each with its cuts if it has any."""
EVIDENCE_IF_NEW = 2.5
"""What a severity factor needs if the frequency tariff lacks it. One that it has needs none."""


@dataclass(frozen=True)
class Classes:
    """What became of each term."""

    rules: dict[Term, Rule] = field(default_factory=dict)
    """The bands of each curve, and the patches of each pair."""
    groups: dict[Term, tuple[int, ...]] = field(default_factory=dict)
    """The group of each level of a category. A line has (0, 1) if it earns its slope, else (0,)."""
    losses: dict[Term, Floats] = field(default_factory=dict)
    """The points of deviance that 1, 2, … classes give up against the GAM."""
    partitions: dict[Term, tuple[Partition, ...]] = field(default_factory=dict)
    """For a curve or a category, those classes."""
    doubts: dict[Term, float] = field(default_factory=dict)
    """What a factor without evidence must save on top of α: more than its own effect can."""


class Classifier:
    """Classes the terms of one fit. `weights` is each row's Fisher information over φ.

    `sizes` is each row's size, by which a class is a sliver, or None for 1. A curve takes some of
    the cuts of `lead`, or all of them and more.
    """

    def __init__(
        self,
        effects: Mapping[Term, Effect],
        fit: Fit,
        weights: Floats,
        sizes: Floats | None,
        settings: ClassSettings,
        lead: Lead | None,
    ) -> None:
        self.effects, self.weights, self.settings = effects, weights, settings
        self.lead = lead or {}
        self.tables = {t: e.block.basis @ fit.estimates[t].coefficients for t, e in effects.items()}
        self.mass = {term: self._totals(term, weights) for term in effects}
        self.sliver = SLIVER_PRICE if settings.min_class_share is None else np.inf
        least = (settings.min_class_share or SLIVER_SHARE) * (
            len(weights) if sizes is None else sizes.sum()
        )
        self.small = {term: self._totals(term, sizes) / least for term in effects}
        self.left = np.zeros(len(weights))
        """By row: the GAM's linear predictor, less that of the terms as classed so far."""
        self.in_patches = set[str]()
        mains = (term for term in effects if not term.is_paired)
        unproven = (t for t in mains if not _is_credible(t, fit.estimates[t], lead))
        self.found = Classes(doubts={term: 1.5 * self._spread(term) + 1 for term in unproven})

    def classes(self, alpha: float) -> Classes:
        """Pairs first, then the weakest main effects, which the stronger may stand in for."""
        mains = [t for t in self.effects if t.kind in ("smooth", "categorical")]
        for term, effect in self.effects.items():
            if isinstance(effect, PairEffect):
                self._class_pair(effect, alpha)
                for main in (main for main in mains if main.key in term.columns):
                    self._set(main, self._target(main))
        for term in (term for term in self.effects if term.kind == "linear"):
            earned = term.key in self.in_patches or self._earns(term, alpha)
            self.found.groups[term] = (0, 1) if earned else (0,)
        mains.sort(key=self._spread)
        for term in mains * SWEEPS:
            if isinstance(effect := self.effects[term], ContinuousEffect):
                self._class_curve(effect, alpha)
            else:
                self._group_levels(effect, alpha)
        return self.found

    def _class_curve(self, effect: ContinuousEffect, alpha: float) -> None:
        """Runs of the curve's bins, unless the spec has cuts by hand."""
        term, starts = effect.term, effect.lowest[:, 0]
        spec, target = class_spec(self.settings, term.key), self._target(term)
        cut_at = starts if spec.step is None else _multiples(effect, spec.step)
        best_runs = partial(runs, target, self.mass[term], self.small[term], self.sliver)
        if (lead := self.lead.get(term.key)) and spec.step is None:
            at = np.searchsorted(starts, lead)
            shared, cut_at = np.isin(np.arange(len(starts)), at), np.append(starts, np.inf)
            cut_at[at] = lead
            ladder = best_runs(allowed=shared).better_of(best_runs(forced=shared))
        else:
            ladder = best_runs(allowed=np.isfinite(cut_at))
        found = tuple(tuple(cut_at[list(choice)].tolist()) for choice in ladder.choices)
        self.found.partitions[term] = found
        cuts = self._pick(term, Ladder(found, ladder.losses), alpha)
        cuts = cuts if spec.cuts is None else spec.cuts
        self._set_means(term, target, np.searchsorted(cuts, effect.points[:, 0], "right"))
        gaps = Term("unknown", term.columns)
        is_read = bool(cuts) or term.key in self.in_patches
        unknown = gaps in self.effects and (is_read or self._earns(gaps, alpha))
        self.found.rules[term] = Bands(column=term.key, cuts=cuts, unknown=unknown)

    def _group_levels(self, effect: CategoricalEffect, alpha: float) -> None:
        """Levels in order of their effect, or in their own if monotone, parted into runs."""
        term, target = effect.term, self._target(effect.term)
        data = target, self.mass[term], self.small[term], self.sliver
        ladder = sorted_runs(*data, in_order=bool(effect.block.direction))
        self.found.partitions[term] = ladder.choices
        groups = self._pick(term, ladder, alpha)
        self._set_means(term, target, groups)
        self.found.groups[term] = tuple(groups.tolist())

    def _class_pair(self, effect: PairEffect, alpha: float) -> None:
        """Rectangles of the pair's grid. What varies by row or column alone goes to `left`."""
        term, shape, rules = effect.term, effect.grid.shape, effect.grid.rules
        orders = _orders(self.tables[term].reshape(shape), self.mass[term].reshape(shape), rules)
        cells = np.ix_(*orders)
        target, mass, small = (
            v.reshape(shape)[cells] for v in (self._target(term), self.mass[term], self.small[term])
        )
        ordered = [isinstance(rule, Bands) for rule in rules]
        spans = self._pick(term, patches(target, mass, small, self.sliver, ordered), alpha)
        dummies = np.reshape([indicator(span, shape) for span in spans], (-1, target.size)).T
        root = np.sqrt(mass.ravel())
        design = np.hstack([dummies, margins(shape)]) * root[:, None]
        values = np.linalg.lstsq(design, target.ravel() * root)[0][: len(spans)]
        table = np.zeros(shape)
        table[cells] = (dummies @ values).reshape(shape)
        self._set(term, table.ravel())
        sides = tuple(
            (self._side(rules[0], orders[0][a:b]), self._side(rules[1], orders[1][c:d]))
            for a, b, c, d in spans
        )
        self.found.rules[term] = Patches(columns=(term.columns[0], term.columns[1]), patches=sides)
        self.in_patches.update(term.columns if spans else ())

    def _side(self, rule: Bands | Categories, positions: Indices) -> Side:
        """The values that a run of an axis's positions stands for."""
        if isinstance(rule, Bands):
            edges = (None, *rule.cuts, None)
            return Side(low=edges[positions[0]], high=edges[positions[-1] + 1])
        main = self.effects.get(Term("categorical", rule.columns))
        known = main.levels.labels if isinstance(main, CategoricalEffect) else rule.labels
        return Side.of_levels([rule.labels[at] for at in sorted(positions)], known)

    def _pick(self, term: Term, ladder: Ladder[Choice], alpha: float) -> Choice:
        spec = class_spec(self.settings, term.key)
        self.found.losses[term] = ladder.losses
        if spec.alpha is None:
            ladder = ladder.with_toll(self.found.doubts.get(term, 0.0))
        return ladder.pick(alpha if spec.alpha is None else spec.alpha, spec.count)

    def _earns(self, term: Term, alpha: float) -> bool:
        """Whether a term of one parameter pays for it."""
        return term not in self.found.doubts and self._spread(term) > alpha

    def _totals(self, term: Term, values: Floats | None) -> Floats:
        block = self.effects[term].block
        return totals(block.codes, len(block.basis), values)

    def _target(self, term: Term) -> Floats:
        """By code: the term's present values, and the mean of what all the terms leave out.

        A code with little information takes up only a part of that.
        """
        block, weights, rest = self.effects[term].block, self.weights, self.left
        size = len(block.basis)
        left = add_up(lambda at: totals(block.codes[at], size, weights[at] * rest[at]), len(rest))
        return np.asarray(self.tables[term] + left / (self.mass[term] + 1))

    def _spread(self, term: Term) -> float:
        """The points of deviance that a flat rate would give up against the term's values."""
        mass, values = self.mass[term], self.tables[term]
        return float(mass @ (values - np.average(values, weights=mass)) ** 2)

    def _set(self, term: Term, values: Floats) -> None:
        add_looked_up(self.left, self.effects[term].block.codes, self.tables[term] - values)
        self.tables[term] = values

    def _set_means(self, term: Term, target: Floats, classes: Indices | Codes) -> None:
        mass = self.mass[term] + 1e-12
        means = np.bincount(classes, mass * target) / np.bincount(classes, mass).clip(1e-300)
        self._set(term, means[classes])


def _is_credible(term: Term, estimate: Estimate, lead: Lead | None) -> bool:
    """A factor that tells how often claims come is likely to tell something of their size too."""
    if lead is None:
        return is_proven(estimate)
    return term.columns[0] in lead or is_proven(estimate, EVIDENCE_IF_NEW)


def _multiples(effect: ContinuousEffect, step: float) -> Floats:
    """For each bin, the multiple of `step` nearest to its start that parts it from the bin before.

    It must lie above that bin's mean and not above its own. Where none does, it is NaN.
    """
    last = np.floor(effect.points[:, 0] / step + 1e-9)
    first = np.append(np.inf, last[:-1] + 1)
    nearest = np.where(
        first <= last, np.clip(np.round(effect.lowest[:, 0] / step), first, last), np.nan
    )
    return np.array([float(f"{multiple * step:.12g}") for multiple in nearest])


def _orders(effect: Floats, mass: Floats, rules: tuple[Bands | Categories, ...]) -> list[Indices]:
    """Each side's positions: bins as they are, and levels along the effect's main direction."""
    roots = [np.sqrt(mass.sum(axis=1 - side)[:-1] + 1e-9) for side in (0, 1)]
    left, _, right = np.linalg.svd(effect[:-1, :-1] * np.outer(*roots))
    orders = []
    for rule, loading, root in zip(rules, (left[:, 0], right[0]), roots, strict=True):
        sign = np.sign(loading[np.abs(loading).argmax()])  # which an SVD leaves open
        key = np.arange(len(root)) if isinstance(rule, Bands) else sign * loading / root
        orders.append(np.append(np.argsort(key, kind="stable"), len(root)))
    return orders
