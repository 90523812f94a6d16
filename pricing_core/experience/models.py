"""One-product and multi-product claim-score models, and the tests between them.

A product's log frequency is the static GLM's linear predictor plus a function of its own score and,
in the multi-product model, one of each other product's (Verschuren 2022, equation (2.4)).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np
import pandas as pd
from scipy import stats

from pricing_core.arrays import Floats, Mask, with_interval
from pricing_core.experience.shapes import TITLES, ScoreBasis
from pricing_core.experience.static import Fitted, StaticGlm
from pricing_core.memo import lazy
from pricing_core.models.families import FAMILIES, Family
from pricing_core.models.fitting import Estimate
from pricing_core.parallel import Progress, quiet
from pricing_core.spec.experience import Scale, Shape
from pricing_core.validation.metrics import ratio_gini, ratio_ginis

STATIC = "Static GLM"
_PAIRS = {
    "PG": ("poisson", "gamma"),
    "PIG": ("poisson", "inverse_gaussian"),
    "NBG": ("negative_binomial", "gamma"),
    "NBIG": ("negative_binomial", "inverse_gaussian"),
}
"""The frequency and severity families that `compare_families` tries, by abbreviation."""


@dataclass(frozen=True)
class Scored:
    """A frequency fit with some products' scores, and the basis of each score.

    The scores' blocks are the last of the design, in the order of `bases`.
    """

    fitted: Fitted
    bases: dict[str, ScoreBasis]

    def columns(self, product: str) -> slice:
        """Where a product's score is among the coefficients."""
        return self.fitted.design.slices[list(self.bases).index(product) - len(self.bases)]

    def effect(self, product: str, scores: Floats) -> Floats:
        """The log relativity of each score."""
        coefficients = self.fitted.solution.coefficients[self.columns(product)]
        return self.bases[product].evaluate(scores) @ coefficients


class ScoreModels:
    """One product's frequency, explained by its own score and those of the others.

    `scores` holds, by product, the score of each of this product's rows. Its own comes first, and
    another that never varies is left out. `products` are those whose scores are in the final model.
    """

    def __init__(self, static: StaticGlm, scales: Mapping[str, Scale]) -> None:
        self.static, self.scales, self.settings = static, scales, static.panel.settings
        self.own = static.product
        self._all_rows = np.ones(len(static.keys), dtype=bool)
        every = {
            p: static.panel.scores(p, scale, static.keys, own=p == self.own)
            for p, scale in scales.items()
        }
        self.scores = {
            p: every[p] for p in (self.own, *scales) if p == self.own or np.ptp(every[p]) > 0
        }
        self.products = list(self.scores) if self.settings.multi_product else [self.own]

    def fit(
        self, rows: Mask, products: Sequence[str], shape: Shape, family: Family | None = None
    ) -> Scored:
        """Fit the rating factors and these products' scores together, on some rows.

        For the shape "classes", cubic splines are fitted first, then cut into classes, and the
        model is refitted with those. The family is by default the static GLM's.
        """
        static = self.static

        def fitted(bases: dict[str, ScoreBasis]) -> Scored:
            blocks = [basis.block(self.scores[product]) for product, basis in bases.items()]
            return Scored(static.fit(rows, blocks, family), bases)

        seen = {product: self.scores[product][rows] for product in products}
        entry = {product: self.scales[product].entry for product in products}
        smooth = fitted({p: ScoreBasis.smooth(shape, seen[p], entry[p]) for p in products})
        if shape != "classes" or not products:
            return smooth
        claims = static.portfolio.claims[rows]
        expected = (smooth.fitted.rates * static.portfolio.exposure)[rows]
        steps = {}
        for product, scores in seen.items():
            effect = smooth.effect(product, scores)
            without = expected * np.exp(-effect)
            steps[product] = ScoreBasis.steps(scores, effect, claims, without, entry[product])
        return fitted(steps)

    @lazy
    def final(self) -> Scored:
        """The model with the spec's shape and the scores of all `products`, on every period."""
        return self.fit(self._all_rows, self.products, self.settings.shape)

    @lazy
    def _estimates(self) -> dict[str, Estimate]:
        """By product, its score's estimate in the final model."""
        return {product: self._estimate(self.final, product) for product in self.products}

    def _estimate(self, scored: Scored, product: str) -> Estimate:
        """A score's coefficients in a fit to all rows, with a covariance clustered by customer."""
        solution, at = scored.fitted.solution, scored.columns(product)
        covariance = self.static.robust_covariance(scored.fitted, at)
        edf = float(solution.edf[at].sum())
        return Estimate(solution.coefficients[at], covariance, solution.aliased[at], edf)

    def curve(self, product: str) -> pd.DataFrame:
        """The effect of a product's score in the final model, over the range that occurs.

        The columns are `score`, `relativity` against the entry level, and `lower` and `upper`, a
        pointwise 95% band that takes each customer's years together.
        """
        held, entry = self.scores[product], self.scales[product].entry
        scores = np.union1d(np.linspace(held.min(), held.max(), 97), [entry])
        basis = self.final.bases[product].evaluate(scores)
        relativity, lower, upper = with_interval(*self._estimates[product].at(basis))
        return pd.DataFrame(
            {"score": scores, "relativity": relativity, "lower": lower, "upper": upper}
        )

    def exposure(self, product: str) -> pd.DataFrame:
        """The years of `exposure` by a product's score, in bins (`low`, `high`) of one level."""
        edges = np.arange(self.scales[product].top + 1) + 0.5
        years = np.histogram(self.scores[product], edges, weights=self.static.portfolio.exposure)[0]
        return pd.DataFrame({"low": edges[:-1], "high": edges[1:], "exposure": years})

    @lazy
    def _net(self) -> Scored:
        """The final model with the other products' tenure beside their scores.

        Tenure is the score that a customer would have without any claim. Where claims are rare a
        score mostly counts years, and would otherwise be credited with any trend.
        """
        static, bases = self.static, self.final.bases
        tenures = [
            basis.block(static.panel.claim_free_scores(p, self.scales[p], static.keys))
            for p, basis in bases.items()
            if p != self.own
        ]
        scores = [basis.block(self.scores[p]) for p, basis in bases.items()]
        return Scored(static.fit(self._all_rows, tenures + scores), bases)

    def effects(self) -> pd.DataFrame:
        """What one claim does to next year's frequency through each score, and a test of it.

        There is a row for each product, named under `score`. `one_claim` is the relativity after a
        year with one claim over that after a year with none, both from the entry level. `p_value`
        is from Wald's test that the score has no effect, with each customer's years taken together.
        Another product's score is tested net of its tenure.
        """
        rows = []
        for product in self.products:
            tested = self._estimate(self.final if product == self.own else self._net, product)
            scale = self.scales[product]
            moved = [max(scale.entry - scale.jump, 1.0), min(scale.entry + 1.0, scale.top)]
            worse, better = self.final.effect(product, np.array(moved))
            df = round(float(self.final.fitted.solution.edf[self.final.columns(product)].sum()))
            values = tested.coefficients
            wald = float(values @ np.linalg.solve(tested.covariance, values))
            rows.append((product, np.exp(worse - better), stats.chi2.sf(wald, df) if df else 1.0))
        return pd.DataFrame(rows, columns=["score", "one_claim", "p_value"])

    @lazy
    def likelihood_ratios(self) -> pd.DataFrame:
        """Likelihood-ratio tests of the static, one-product and any multi-product model.

        Each is fitted on every period, and has a row with `model`, `log_likelihood`, `parameters`
        (its degrees of freedom) and `aic`. `statistic`, `df` and `p_value` are the χ² test against
        the row before, and NaN in the first. The scales are taken as given.
        """
        ladder = {STATIC: self.static.fit(self._all_rows)}
        if len(self.products) > 1:
            ladder["One product"] = self.fit(self._all_rows, [self.own], self.settings.shape).fitted
        ladder["Multi-product" if len(self.products) > 1 else "One product"] = self.final.fitted
        found = [
            (name, f.statistics.log_likelihood, f.statistics.edf, f.statistics.aic)
            for name, f in ladder.items()
        ]
        frame = pd.DataFrame(found, columns=["model", "log_likelihood", "parameters", "aic"])
        statistic = (2 * frame["log_likelihood"].diff()).clip(lower=0)
        df = frame["parameters"].diff().round(1)
        p_value = stats.chi2.sf(statistic, df.where(df > 0))
        return frame.assign(statistic=statistic, df=df, p_value=p_value)

    @lazy
    def ginis(self) -> dict[str, tuple[float, float]]:
        """The one-product model's ratio Gini against the static GLM, and its standard error.

        "chosen" is on the rows that chose the scale, and so is optimistic. "reported" is on the
        rows kept back from that choice, if there are any; for it the models are refitted with the
        choosing rows included.
        """
        static, severity, found = self.static, self.static.severity(), {}
        for name, (train, test) in static.timeline.splits().items():
            benchmark = static.fit(train).rates * severity
            scored = self.fit(train, [self.own], self.settings.shape).fitted.rates * severity
            gini = ratio_gini(static.observed(test), benchmark[test], scored[test])
            found[name] = gini.value, gini.std_error(static.holders[test])
        return found

    def rivals(self, progress: Progress = quiet) -> pd.DataFrame:
        """The ratio Gini of each model against each other, on the latest held-out rows.

        The models are the static GLM and every shape, with the product's own score and with all the
        scores. With `compare_families`, the pairs of families take the place of the shapes. The
        columns are `benchmark`, `alternative`, `gini` and `std_error`.
        """
        static, splits = self.static, self.static.timeline.splits()
        train, test = splits.get("reported", splits["chosen"])
        scopes = {"one": [self.own]} | ({"multi": self.products} if len(self.products) > 1 else {})
        shapes: Sequence[Shape] = get_args(Shape)
        pairs: dict[str, tuple[str | None, str | None]] = {"": (None, None)}
        if self.settings.compare_families:
            amounts = static.portfolio.has_amounts
            pairs = {
                f" ({n if amounts else n[:-1]})": p
                for n, p in _PAIRS.items()
                if amounts or p[1] == "gamma"
            }
            shapes = [self.settings.shape]
        models: dict[str, tuple[Sequence[str], Shape]] = {STATIC: ([], "linear")}
        models |= {
            f"{TITLES[s]}, {scope}": (held, s) for scope, held in scopes.items() for s in shapes
        }
        rates: dict[tuple[str, str | None], Floats] = {}
        predictions: dict[str, Floats] = {}
        for suffix, (counts, sizes) in pairs.items():
            family = FAMILIES[counts] if counts else None
            severity = static.severity(sizes)
            for name, (products, shape) in models.items():
                progress(f"Fitting {name}{suffix}", len(predictions) / (len(pairs) * len(models)))
                if (name, counts) not in rates:
                    rates[name, counts] = self.fit(train, products, shape, family).fitted.rates
                predictions[name + suffix] = (rates[name, counts] * severity)[test]
        return ratio_ginis(static.observed(test), predictions, static.holders[test])
