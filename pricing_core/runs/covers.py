"""A run of several covers: one `Run` for each, on the same policies, and their sum."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from pricing_core.analysis.combined import Combined, combined
from pricing_core.errors import InputError
from pricing_core.in_force.current import InForce
from pricing_core.memo import lazy
from pricing_core.parallel import Progress, quiet
from pricing_core.runs.inputs import Inputs
from pricing_core.runs.priced import Priced
from pricing_core.runs.run import Run
from pricing_core.runs.tables import MakeTable, of_covers, review_tables, validation_tables
from pricing_core.spec import Spec, commercial_of, for_cover, with_covers, with_method
from pricing_core.spec.commercial import CommercialSpec
from pricing_core.spec.cover import KINDS
from pricing_core.spec.covers import CoverSpec
from pricing_core.stages.cache import Cache
from pricing_core.stages.portfolio import Portfolio
from pricing_core.stages.sold import Sold
from pricing_core.stages.tariff_fit import TariffFit
from pricing_core.tariff.commercial import Expenses
from pricing_core.tariff.price_list import covers_list, price_list
from pricing_core.tariff.sums import SOLD, side_by_side
from pricing_core.tariff.tariff import Tariff, with_ids
from pricing_core.validation.evidence import Evidence
from pricing_core.validation.holdout import Validation
from pricing_core.validation.sums import validate_covers

T = TypeVar("T")
_OF_THE_POLICY = ("method", "engine", "impact", "experience", "seconds", "sha256", "indication")


def open_run(
    inputs: Inputs, spec: Spec, progress: Progress = quiet, portfolio: Portfolio | None = None
) -> "Run | Covers":
    """Read and check the inputs, of one cover or of several. Nothing is fitted yet.

    `portfolio` is what they give under this spec, if that is at hand.
    """
    spec = inputs.with_its_columns(spec)
    portfolio = portfolio or inputs.prepare(spec)
    return (Covers if portfolio.covers else Run).of(inputs, portfolio, spec, progress)


@dataclass(frozen=True)
class Covers(Priced):
    """The premium is the sum of the covers' premiums. What a policy pays once is added to that."""

    inputs: Inputs
    whole: Portfolio
    given: Spec
    runs: dict[str, Run]
    against: tuple[str, Tariff] | None = None
    validation: Validation | None = None
    """That of the sum."""
    in_force: InForce | None = None
    progress: Progress = quiet
    saved: Mapping[str, Evidence] = field(default_factory=dict)

    @classmethod
    def of(cls, inputs: Inputs, whole: Portfolio, spec: Spec, progress: Progress) -> "Covers":
        """From the portfolio that the inputs give under the spec."""
        found, runs = inputs.in_force(whole), {}
        proposed = {
            n: CoverSpec(claims=c.columns.claims, amount=c.columns.amount)
            for n, c in whole.covers.items()
        }
        data = {"columns": whole.columns, "claims": whole.joined and whole.joined.spec}
        spec = with_method(spec).model_copy(update=data | {"covers": spec.covers or proposed})
        for name, own in whole.covers.items():
            current = found.covers.get(name) if found else None
            told = partial(_tell, progress, name)
            runs[name] = Run(inputs, TariffFit(own, spec, Cache(own), told, current))
        return cls(inputs, whole, spec, runs, in_force=found, progress=progress).with_spec(spec)

    def with_spec(self, spec: Spec) -> "Covers":
        """The run under other model or commercial settings. If one cover is sold, all are."""
        if spec.commercial is None and any(commercial_of(for_cover(spec, n)) for n in spec.covers):
            spec = spec.replace(commercial={})
        runs = {name: run.with_spec(for_cover(spec, name)) for name, run in self.runs.items()}
        return replace(self, given=spec, runs=runs, validation=None, saved={})

    def finish(self) -> "Covers":
        """Fit every cover, and validate them and their sum if the spec asks for that."""
        self.each(lambda run: run.fitted.require_sound())
        if self.spec.validation is None:
            return self
        return self.validated(validate_covers(self.whole, self.fits, self.progress))

    def validated(self, found: Mapping[str, Validation]) -> "Covers":
        """With these validations, by cover and under "" of the sum."""
        runs = {name: replace(run, validation=found.get(name)) for name, run in self.runs.items()}
        return replace(self, runs=runs, validation=found.get(""))

    def each(self, function: Callable[[Run], T]) -> dict[str, T]:
        """A result for every cover. An `InputError` is told which cover it is about."""
        found = {}
        for name, run in self.runs.items():
            with _about(name):
                found[name] = function(run)
        return found

    @property
    def portfolio(self) -> Portfolio:
        return self.whole

    @property
    def spec(self) -> Spec:
        return self.given

    @lazy
    def completed_spec(self) -> Spec:
        """With the roles, and every cover's terms."""
        return with_covers(self.spec, self.each(lambda run: run.fitted.completed_spec))

    @lazy
    def resolved_spec(self) -> Spec:
        return with_covers(self.spec, self.each(lambda run: run.resolved_spec))

    @property
    def fits(self) -> dict[str, TariffFit]:
        return {name: run.fitted for name, run in self.runs.items()}

    @property
    def expenses(self) -> Expenses:
        return Expenses.of(self.spec.commercial or Expenses())

    @lazy
    def evidence(self) -> Mapping[str, Evidence]:
        own = {name: run.evidence[""] for name, run in self.runs.items() if run.evidence}
        return self.saved or {**own, **super().evidence}

    @lazy
    def sold(self) -> Sold:
        parts, settings = self.each(lambda run: run.sold), self.spec.commercial or CommercialSpec()
        for column in settings.columns:
            self.whole.table.require(column, " for the commercial tariff")
        premiums = self._summed(lambda run: pd.DataFrame({SOLD: run.sold.premiums}))[
            SOLD
        ].to_numpy()
        factors = [part for sold in parts.values() for part in sold.parts]
        return Sold(
            self.whole, premiums, factors, settings, sum(s.expected_losses for s in parts.values())
        )

    @lazy
    def combined(self) -> Combined:
        """One table in place of the sum, and its error."""
        return combined(self.whole, self.pricings, self.expenses)

    def by_cover(self) -> pd.DataFrame:
        """The totals of each `cover`, with any `premium` and expected `loss_ratio`, and of all."""
        rows = {name: run.portfolio.totals() for name, run in self.runs.items()}
        rows["All covers"] = self.whole.totals()
        if self.whole.has_amounts:
            for name, sold in zip(
                rows, [*(r.sold for r in self.runs.values()), self.sold], strict=True
            ):
                income = float(sold.premiums @ sold.portfolio.exposure)
                rows[name] |= {"premium": income, "loss_ratio": sold.expected_losses / income}
        return pd.DataFrame([{"cover": name} | figures for name, figures in rows.items()])

    def summary(self) -> dict[str, Any]:
        seconds = Counter[str]()
        for fitted in self.fits.values():
            seconds.update(fitted.cache.seconds())
        return self._figures | {"seconds": {name: round(v, 4) for name, v in seconds.items()}}

    @lazy
    def _new_tariff(self) -> Tariff:
        return Tariff(
            format_version=3,
            id_column=self.whole.columns.id,
            ranges={},
            covers=self.each(lambda run: run.tariff.model_copy(update={"id_column": None})),
            expenses=self.expenses if self.spec.commercial else None,
        )

    @property
    def _new_premiums(self) -> pd.DataFrame:
        ids = self.whole.columns.ids
        prices = self._summed(lambda run: run.fitted.premiums.iloc[:, max(len(ids), 1) :])
        return with_ids(prices, ids, self.whole.table)

    def _summed(self, prices: Callable[[Run], pd.DataFrame]) -> pd.DataFrame:
        within = {name: own.within[1] for name, own in self.whole.covers.items() if own.within}
        parts = {name: (within[name], frame) for name, frame in self.each(prices).items()}
        return side_by_side(parts, len(self.whole), self.expenses)

    def _own_tables(self) -> dict[str, MakeTable]:
        """Each cover's tables under a first column `cover`. That of the sum is blank."""
        makers = self.each(lambda run: dict(run.tables))
        for name, run in self.runs.items() if self.is_review else ():
            makers[name] = review_tables(run.fitted) | makers[name]
        makers |= {"": validation_tables(self.validation)} if self.validation else {}
        tables = of_covers(makers)
        tables["price_list"] = lambda: covers_list(
            {name: makers[name]["price_list"]() for name in self.runs}, self.expenses
        )
        tables["covers"] = self.by_cover
        if self.whole.has_amounts:
            tables["combined_price_list"] = lambda: price_list(
                self.combined.sold, self.combined.derived
            )
        return tables

    @lazy
    def _figures(self) -> dict[str, Any]:
        whole, own = self.whole, self.each(Run.summary)
        for name, figures in own.items():
            own[name] = {key: held for key, held in figures.items() if key not in _OF_THE_POLICY}
            if self.is_review and whole.has_amounts:
                own[name]["indication"] = self.indications[name].figures()
        shared = set.intersection(*(set(figures["warnings"]) for figures in own.values()))
        warnings = [problem.message for problem in whole.problems]
        for name, figures in own.items():
            warnings += [n if n in shared else f"For {name}: {n}" for n in figures["warnings"]]
        summary: dict[str, Any] = {
            **whole.totals(),
            **self.spec.model_dump(include={"method", "engine"}),
        }
        summary |= dict.fromkeys([*KINDS, "premium", "commercial"]) | {"covers": own}
        if whole.has_amounts:
            summary["premium"] = pd.DataFrame([f["premium"] for f in own.values()]).sum().to_dict()
            summary["combined"] = self.combined.figures()
        if self.spec.commercial:
            summary["commercial"] = self._commercial([f["commercial"] for f in own.values()])
        summary |= whole.accounts() | self._shared_figures(list(dict.fromkeys(warnings)))
        return summary | {"experience": None, "credibility": None, "sha256": self.inputs.digests()}

    def _commercial(self, figures: list[dict[str, Any]]) -> dict[str, float]:
        before, constants = (
            np.array([own[key] for own in figures])
            for key in ("total_before_balancing", "balancing_constant")
        )
        income, losses = float(self.sold.premiums @ self.whole.exposure), self.sold.expected_losses
        return {
            "total_before_balancing": float(before.sum()),
            "balancing_constant": float(np.average(constants, weights=before)),
            "expected_losses": losses,
            "total_premium": income,
            "loss_ratio": losses / income,
        }


def _tell(progress: Progress, cover: str, message: str, done: float) -> None:
    progress(f"{cover}: {message}", done)


@contextmanager
def _about(cover: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if not str(error).startswith("For the cover"):
            error.args = (f"For the cover {cover!r}: {error}",)
        raise
