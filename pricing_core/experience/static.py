"""The static GLM, which knows nothing of claim histories, and the split of its rows in time.

It is the benchmark of a product's claim-score models, and they add their scores to its design.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pricing_core.arrays import Floats, Mask, totals
from pricing_core.errors import InputError, count_of, listing
from pricing_core.memo import lazy
from pricing_core.models.design import Block, Design
from pricing_core.models.effects import ContinuousEffect
from pricing_core.models.families import Family
from pricing_core.models.fitting import solve_glm
from pricing_core.models.response import FEWEST_CLAIMS, Response, Statistics
from pricing_core.models.solver import Solution
from pricing_core.parallel import Progress, quiet
from pricing_core.portfolio.panel import Panel
from pricing_core.spec import Spec
from pricing_core.spec.cover import FREQUENCY, SEVERITY
from pricing_core.stages.editing import without_scores
from pricing_core.stages.portfolio import Portfolio
from pricing_core.stages.tariff_fit import TariffFit
from pricing_core.validation.metrics import Observed


@dataclass(frozen=True)
class Timeline:
    """The split of one product's rows, as masks over `Panel.rows_of`.

    Models are fitted on `train`, and the scale is chosen on `choose`. `report` is kept back from
    both, to measure the choice fairly; it is None if no rows are left for that. `chosen_on` and
    `reported_on` describe those rows in words.
    """

    train: Mask
    choose: Mask
    report: Mask | None
    chosen_on: str
    reported_on: str | None

    @classmethod
    def of(cls, panel: Panel, product: str) -> "Timeline":
        """Split a product's rows by period or, if there are too few periods, by customer.

        A period has a past if some row in it follows an earlier period of its customer. The scale
        is chosen on the spec's `choose_on`, or else on the last but one of the periods with a past
        (the last, if there are only two). Earlier rows train, and later ones report.

        If only one period has a past and there is no `choose_on`, a fixed random quarter of the
        customers in it chooses, another quarter reports, and all other rows train. If no period has
        a past, that is an `InputError`.
        """
        rows = panel.rows_of(product)
        period, states = panel.period[rows], panel.records[product].states(panel.keys[rows])[0]
        with_past = np.unique(period[states > 0]).tolist()
        if not with_past:
            raise InputError(
                f"No customer holds {product!r} in two periods, so there is no claim history."
            )
        wanted = panel.settings.choose_on
        if len(with_past) == 1 and wanted is None:
            last, name = period >= with_past[0], panel.periods[with_past[0]]
            shuffled = np.random.default_rng(0).permutation(len(panel.customers))
            quarter = shuffled[panel.customer[rows]] % 4
            choose, report = last & (quarter == 0), last & (quarter == 1)
            names = (f"{which} quarter of the customers in {name}" for which in ("a", "another"))
            return cls(~choose & ~report, choose, report, next(names), next(names))
        at = with_past[max(len(with_past) - 2, 1)] if wanted is None else panel.position(wanted)
        if at <= with_past[0]:
            raise InputError(
                f"The scale cannot be chosen on {wanted}: no earlier row of {product!r} has a "
                "claim history to learn from. Choose a later period."
            )
        later = [panel.periods[place] for place in with_past if place > at]
        after = period > at if later else None
        return cls(period < at, period == at, after, panel.periods[at], listing(later) or None)

    def splits(self) -> dict[str, tuple[Mask, Mask]]:
        """The rows to fit on and to judge on: for "chosen" and, if there are any, "reported"."""
        splits = {"chosen": (self.train, self.choose)}
        if self.report is not None:
            splits["reported"] = self.train | self.choose, self.report
        return splits


@dataclass(frozen=True)
class Fitted:
    """A frequency GLM that was fitted on some of a product's rows, and is evaluated on all."""

    solution: Solution
    statistics: Statistics
    design: Design
    """The design of all the product's rows."""
    rates: Floats
    """The expected annual frequency of each of them."""


class StaticGlm:
    """One product's frequency GLM without claim scores, to which scores can be added.

    The spec's pipeline is run on the training rows, which fixes the terms and classes. `fit` then
    estimates only the coefficients. Each part of the `timeline` needs `FEWEST_CLAIMS` claims, or it
    is an `InputError`.

    - `rows` are the product's positions in the panel, and `portfolio` holds those rows.
    - `keys` and `holders` are each row's key in the panel's records, and its customer.
    - `blocks` are the GLM's terms on all the rows. A level that training did not see is the base.
      If the split is by period, terms on the period column are left out.
    - `offset` is each row's log relativity from any factors that are rated by credibility.
    """

    def __init__(
        self,
        portfolio: Portfolio,
        panel: Panel,
        spec: Spec,
        product: str,
        progress: Progress = quiet,
    ) -> None:
        self.panel, self.product, self.rows = panel, product, panel.rows_of(product)
        self.keys = panel.keys[self.rows]
        self.holders = panel.customer[self.rows].astype(np.int32)
        self.timeline = line = Timeline.of(panel, product)
        self.portfolio = own = portfolio.of_product(product)
        parts = {"the training rows": line.train, line.chosen_on: line.choose}
        if line.report is not None:
            parts[str(line.reported_on)] = line.report
        for name, rows in parts.items():
            if (found := int(own.claims[rows].sum())) < FEWEST_CLAIMS:
                raise InputError(
                    f"{product!r} has {count_of(found, 'claim')} in {name}, and a claim score "
                    f"needs {FEWEST_CLAIMS}."
                )
        bare = without_scores(spec).replace(
            loss=None, commercial=None, experience=None, validation=None
        )
        fitted = TariffFit.of(own.take(np.flatnonzero(line.train)), bare, progress)
        self._fitted = replace(fitted, progress=quiet)
        model = fitted.cover[FREQUENCY.name]
        self.family: Family = model.glm.statistics.family
        table, self.blocks = own.table, list[Block]()
        for effect in model.refined.effects:
            if panel.columns[1] in effect.term.columns and line.chosen_on in panel.periods:
                continue  # a later period would be a level never seen
            if isinstance(effect, ContinuousEffect):
                codes, basis = effect.for_portfolio(table)
                block = Block(codes, np.ascontiguousarray(basis), effect.block.penalties)
            else:
                codes = model.glm.rules[effect.term].codes(table)
                codes = np.where(codes < 0, np.int32(effect.base), codes)
                block = replace(effect.block, codes=codes)
            self.blocks.append(block)
        self.offset = np.zeros(len(table))
        for rated in model.refined.credible:
            self.offset += np.log(rated.rate(table))

    def fit(self, rows: Mask, scores: Sequence[Block] = (), family: Family | None = None) -> Fitted:
        """Fit the GLM on these rows, with the blocks of any `scores` after its own.

        Those blocks have a code for each of the product's rows. By default the family is
        that of the tariff's frequency GLM.
        """
        portfolio, blocks = self.portfolio, [*self.blocks, *scores]
        claims, years = portfolio.claims[rows], (portfolio.exposure * np.exp(self.offset))[rows]
        family = family or self.family
        response = Response(FREQUENCY.name, family, slice(None), claims / years, years, claims)
        on_rows = [replace(block, codes=block.codes[rows]) for block in blocks]
        solution, statistics = solve_glm(on_rows, response)
        design = Design(blocks, len(portfolio))
        rates = np.exp(np.clip(design.times(solution.coefficients), -30, 30) + self.offset)
        return Fitted(solution, statistics, design, rates)

    def robust_covariance(self, fitted: Fitted, columns: slice) -> Floats:
        """The covariance of some coefficients of a fit to all rows, clustered by customer.

        It is those columns of the sandwich V·(Σ g·gᵀ)·V. V is the solution's covariance, without a
        dispersion, and g is the gradient of the log-likelihood of one customer's rows. In any
        direction in which the sandwich is narrower than V, it is widened to V.
        """
        claims, years = self.portfolio.claims, self.portfolio.exposure
        family = fitted.statistics.family
        weights, residuals, _ = family.working(claims / years, years, np.log(fitted.rates))
        size = int(self.holders.max()) + 1
        pulls = [
            totals(self.holders, size, fitted.design.times(row) * weights * residuals)
            for row in fitted.solution.covariance[columns]
        ]
        stacked = np.reshape(pulls, (len(pulls), size))
        # With few claims a sandwich is far too narrow, so it never goes below the model's own.
        root = np.linalg.cholesky(fitted.solution.covariance[columns, columns])
        scaled = np.linalg.solve(root, stacked)
        ratios, axes = np.linalg.eigh(scaled @ scaled.T)
        return np.asarray(root @ (axes * np.maximum(ratios, 1)) @ axes.T @ root.T)

    def severity(self, family: str | None = None) -> Floats:
        """Each row's expected cost per claim, by the training rows' GLM; 1 without amounts.

        `family` takes the place of the spec's. A value without a class is rated as the base level.
        """
        if not self.portfolio.has_amounts:
            return np.ones(len(self.portfolio))
        model = self._fitted.cover[SEVERITY.name]
        rating = model.with_settings(family=family or model.settings.family).glm.rating
        return rating.expected(self.portfolio.table, lambda _: None)

    def observed(self, rows: Mask) -> Observed:
        """The losses (or without amounts the claims) of these rows, with their exposure."""
        return Observed.of(self.portfolio, self._fitted.quantity, rows)

    @lazy
    def on_training(self) -> Fitted:
        """The GLM without scores on the training rows: the benchmark in the search of scales."""
        return self.fit(self.timeline.train)
