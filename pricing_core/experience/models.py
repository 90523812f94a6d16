"""One-product and multi-product claim-score models, and the tests between them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import get_args

import numpy as np
import pandas as pd
from scipy import stats

from pricing_core.arrays import Floats, Mask, with_interval
from pricing_core.experience.shapes import TITLES, ScoreBasis
from pricing_core.experience.static import Fitted, Static
from pricing_core.models.families import FAMILIES, Family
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


@dataclass(frozen=True)
class Scored:
    """A fit with some products' scores, and the basis and columns of each."""

    fitted: Fitted
    bases: dict[str, ScoreBasis]

    def columns(self, product: str) -> slice:
        """Where a product's score is among the coefficients."""
        return self.fitted.design.slices[list(self.bases).index(product) - len(self.bases)]

    def effect(self, product: str, scores: Floats) -> Floats:
        """The log relativity of each score."""
        return (
            self.bases[product].evaluate(scores)
            @ self.fitted.solution.coefficients[self.columns(product)]
        )


class ScoreModels:
    """One product's frequency, explained by its own score and those of the others."""

    def __init__(self, static: Static, scales: Mapping[str, Scale]) -> None:
        self.static, self.scales, self.settings = static, scales, static.panel.settings
        self.own = static.product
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
        """Fit on some rows. Classes are cut from the cubic spline, and refitted."""
        static = self.static

        def fitted(bases: dict[str, ScoreBasis]) -> Scored:
            blocks = [basis.block(self.scores[product]) for product, basis in bases.items()]
            return Scored(static.fit(rows, blocks, family), bases)

        smooth = fitted(
            {
                p: ScoreBasis.smooth(shape, self.scores[p][rows], self.scales[p].entry)
                for p in products
            }
        )
        if shape != "classes" or not products:
            return smooth
        claims, expected = (
            static.portfolio.claims[rows],
            (smooth.fitted.rates * static.portfolio.exposure)[rows],
        )
        steps = {}
        for product in products:
            scores = self.scores[product][rows]
            effect = smooth.effect(product, scores)
            steps[product] = ScoreBasis.steps(
                scores, effect, claims, expected * np.exp(-effect), self.scales[product].entry
            )
        return fitted(steps)

    @cached_property
    def final(self) -> Scored:
        """The spec's model, on every period."""
        return self.fit(
            np.ones(len(self.static.keys), dtype=bool), self.products, self.settings.shape
        )

    @cached_property
    def _covariances(self) -> dict[str, Floats]:
        return {
            p: self.static.robust_covariance(self.final.fitted, self.final.columns(p))
            for p in self.products
        }

    def curve(self, product: str) -> pd.DataFrame:
        """By `score`, over the range that occurs: the `relativity` and its 95% band."""
        held, entry = self.scores[product], self.scales[product].entry
        scores = np.union1d(np.linspace(held.min(), held.max(), 97), [entry])
        basis = self.final.bases[product].evaluate(scores)
        errors = np.sqrt(np.maximum(((basis @ self._covariances[product]) * basis).sum(axis=1), 0))
        relativity, lower, upper = with_interval(self.final.effect(product, scores), errors)
        return pd.DataFrame(
            {"score": scores, "relativity": relativity, "lower": lower, "upper": upper}
        )

    def exposure(self, product: str) -> pd.DataFrame:
        """The `exposure` with a score from `low` to `high`."""
        edges = np.arange(self.scales[product].top + 1) + 0.5
        years = np.histogram(self.scores[product], edges, weights=self.static.portfolio.exposure)[0]
        return pd.DataFrame({"low": edges[:-1], "high": edges[1:], "exposure": years})

    @cached_property
    def _net(self) -> Scored:
        """The final model with the other products' tenure beside their scores.

        Where claims are rare a score mostly counts years, and would be credited with any trend.
        """
        static, bases = self.static, self.final.bases
        tenures = [
            basis.block(static.panel.claim_free_scores(p, self.scales[p], static.keys))
            for p, basis in bases.items()
            if p != self.own
        ]
        scores = [basis.block(self.scores[p]) for p, basis in bases.items()]
        return Scored(static.fit(np.ones(len(static.keys), dtype=bool), tenures + scores), bases)

    def effects(self) -> pd.DataFrame:
        """By `score`: what one claim at the entry level costs, and Wald's test of any effect."""
        rows = []
        for product in self.products:
            scale, tested = self.scales[product], self.final if product == self.own else self._net
            columns = tested.columns(product)
            values = tested.fitted.solution.coefficients[columns]
            covariance = self.static.robust_covariance(tested.fitted, columns)
            moved = np.array(
                [max(scale.entry - scale.jump, 1.0), min(scale.entry + 1.0, scale.top)]
            )
            worse, better = self.final.effect(product, moved)
            df = round(float(self.final.fitted.solution.edf[self.final.columns(product)].sum()))
            wald = float(values @ np.linalg.solve(covariance, values))
            rows.append((product, np.exp(worse - better), stats.chi2.sf(wald, df) if df else 1.0))
        return pd.DataFrame(rows, columns=["score", "one_claim", "p_value"])

    @cached_property
    def likelihood_ratios(self) -> pd.DataFrame:
        """On every period: the one-product model against the static, and the multi against it."""
        everything = np.ones(len(self.static.keys), dtype=bool)
        ladder = {STATIC: self.static.fit(everything)}
        if len(self.products) > 1:
            ladder["One product"] = self.fit(everything, [self.own], self.settings.shape).fitted
        ladder["Multi-product" if len(self.products) > 1 else "One product"] = self.final.fitted
        found = [
            (name, f.statistics.log_likelihood, f.statistics.edf, f.statistics.aic)
            for name, f in ladder.items()
        ]
        frame = pd.DataFrame(found, columns=["model", "log_likelihood", "parameters", "aic"])
        statistic, df = (
            (2 * frame["log_likelihood"].diff()).clip(lower=0),
            frame["parameters"].diff().round(1),
        )
        return frame.assign(
            statistic=statistic, df=df, p_value=stats.chi2.sf(statistic, df.where(df > 0))
        )

    @cached_property
    def ginis(self) -> dict[str, tuple[float, float]]:
        """The one-product model's ratio Gini and its error, on the `chosen` and `reported` rows."""
        line, severity, found = self.static.timeline, self.static.severity(), {}
        for name, train, test in (
            ("chosen", line.train, line.choose),
            ("reported", line.train | line.choose, line.report),
        ):
            if test is not None:
                rates = (
                    self.static.fit(train).rates,
                    self.fit(train, [self.own], self.settings.shape).fitted.rates,
                )
                gini = ratio_gini(
                    self.static.observed(test), *((values * severity)[test] for values in rates)
                )
                found[name] = gini.value, gini.std_error(self.static.holders[test])
        return found

    def rivals(self, progress: Progress = quiet) -> pd.DataFrame:
        """The ratio Ginis between the static GLM and every shape, on the latest unseen rows."""
        static, line = self.static, self.static.timeline
        train, test = (
            (line.train, line.choose)
            if line.report is None
            else (line.train | line.choose, line.report)
        )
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
            severity = static.severity(sizes)
            for name, (products, shape) in models.items():
                progress(f"Fitting {name}{suffix}", len(predictions) / (len(pairs) * len(models)))
                if (name, counts) not in rates:
                    rates[name, counts] = self.fit(
                        train, products, shape, FAMILIES[counts] if counts else None
                    ).fitted.rates
                predictions[name + suffix] = (rates[name, counts] * severity)[test]
        return ratio_ginis(static.observed(test), predictions, static.holders[test])
