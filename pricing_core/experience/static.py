"""One product's rows, their split in time, and the GLM that knows nothing of their history."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pricing_core.arrays import Floats, Mask, totals
from pricing_core.errors import InputError, count_of, listing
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
from pricing_core.stages.completion import without_scores
from pricing_core.stages.portfolio import Portfolio
from pricing_core.stages.tariff_fit import TariffFit
from pricing_core.validation.metrics import Observed


@dataclass(frozen=True)
class Timeline:
    """Rows to train on, later ones to choose the scale on, and perhaps later ones to report on."""

    train: Mask
    choose: Mask
    report: Mask | None
    chosen_on: str
    reported_on: str | None

    @classmethod
    def of(cls, panel: Panel, product: str) -> "Timeline":
        """By period if two periods have a past; or else by customer, within the only one."""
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
    """A frequency GLM on some of a product's rows."""

    solution: Solution
    statistics: Statistics
    design: Design
    """For all the product's rows."""
    rates: Floats


class StaticGlm:
    """The tariff's frequency GLM without scores, with its classes found on the training rows."""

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
        """The GLM on these rows, with the blocks of any scores after its own."""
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
        """Of a fit to all rows, with each customer's years taken together (a sandwich estimate)."""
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
        """Each row's cost of a claim, from the training rows; 1 without amounts."""
        if not self.portfolio.has_amounts:
            return np.ones(len(self.portfolio))
        model = self._fitted.cover[SEVERITY.name]
        rating = model.with_settings(family=family or model.settings.family).glm.rating
        return rating.expected(self.portfolio.table, lambda _: None)

    def observed(self, rows: Mask) -> Observed:
        """The losses, or without amounts the claims."""
        return Observed.of(self.portfolio, self._fitted.quantity, rows)

    @cached_property
    def on_training(self) -> Fitted:
        """The benchmark of the search."""
        return self.fit(self.timeline.train)
