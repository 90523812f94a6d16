"""What a run of one cover and a run of several have in common. Exports ask for nothing else."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from importlib.metadata import version
from platform import python_version
from typing import Any

import pandas as pd

from pricing_core.analysis import impact, who_pays
from pricing_core.analysis.impact import Impact
from pricing_core.analysis.indication import Indication, indications
from pricing_core.analysis.questions import Question, raw_questions
from pricing_core.analysis.quote import Quoter
from pricing_core.analysis.rates import Rates
from pricing_core.errors import InputError
from pricing_core.in_force.current import InForce
from pricing_core.memo import lazy
from pricing_core.runs.inputs import Inputs
from pricing_core.runs.tables import MakeTable, impact_table, stacked
from pricing_core.spec import Spec
from pricing_core.stages.notes import on_labels
from pricing_core.stages.portfolio import Portfolio
from pricing_core.stages.pricing import Pricing
from pricing_core.stages.sold import Sold
from pricing_core.stages.tariff_fit import TariffFit
from pricing_core.tariff.caps import CURRENT, RENEWAL
from pricing_core.tariff.commercial import Expenses
from pricing_core.tariff.tariff import Tariff, format_version_of
from pricing_core.validation.evidence import Evidence
from pricing_core.validation.holdout import Validation

_LIBRARIES = ("tariff-workbench", "numpy", "scipy", "pandas", "numba", "jenkspy", "scikit-learn")


class Priced(ABC):
    """Each figure and table is computed once, when it is first asked for."""

    inputs: Inputs
    against: tuple[str, Tariff] | None
    """Another tariff to measure the impact against, and its name."""
    validation: Validation | None
    in_force: InForce | None
    saved: Mapping[str, Evidence]
    """What was kept of an earlier validation of this very tariff, by cover."""

    @property
    @abstractmethod
    def portfolio(self) -> Portfolio:
        """All the policies."""

    @property
    @abstractmethod
    def spec(self) -> Spec:
        """As it was given."""

    @property
    @abstractmethod
    def resolved_spec(self) -> Spec:
        """With everything filled in that was proposed, searched or tuned."""

    @property
    @abstractmethod
    def fits(self) -> Mapping[str, TariffFit]:
        """By cover. A lone cover's name is empty."""

    @property
    @abstractmethod
    def expenses(self) -> Expenses:
        """Those of the policy."""

    @property
    @abstractmethod
    def sold(self) -> Sold:
        """What each policy is charged. It needs amounts."""

    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`, with the seconds spent up to now."""

    @property
    @abstractmethod
    def _new_tariff(self) -> Tariff:
        """That of new business, without any cap at renewal."""

    @property
    @abstractmethod
    def _new_premiums(self) -> pd.DataFrame: ...

    @abstractmethod
    def _own_tables(self) -> dict[str, MakeTable]: ...

    @property
    def pricings(self) -> dict[str, Pricing]:
        """By cover."""
        return {name: fitted.pricing for name, fitted in self.fits.items()}

    @property
    def price_name(self) -> str:
        """The column of `premiums` that quotes and exports give."""
        return next(iter(self.fits.values())).price_name

    @lazy
    def tariff(self) -> Tariff:
        """The content of `tariff.json`."""
        tariff = self._new_tariff
        if self._is_capped and (today := self._from_today) and today.renewal:
            tariff = tariff.model_copy(update={"renewal": today.renewal[0]})
        return tariff.model_copy(update={"format_version": format_version_of(tariff)})

    @lazy
    def premiums(self) -> pd.DataFrame:
        """The content of `premiums.csv`, with any premiums in force and at renewal."""
        more = (
            {CURRENT: self.in_force.premiums} if self.in_force and self.in_force.has_level else {}
        )
        if self._is_capped and (today := self._from_today) and today.renewal:
            more = {CURRENT: today.everybody, RENEWAL: today.renewal[1]}
        return self._new_premiums.assign(**more)

    @lazy
    def impact(self) -> Impact | None:
        """The change from `against`, or else the tariff in force, or else the spec's column."""
        if self.against is not None:
            return impact.against_tariff(self.sold, self.against[1], self.against[0])
        return self._from_today

    @lazy
    def _from_today(self) -> Impact | None:
        """The change at renewal. A tariff that is only compared with decides no price."""
        settings = self.spec.commercial and self.spec.commercial.impact
        if self.in_force:
            found = impact.against_current(self.sold, self.in_force)
        elif settings and settings.current_premium:
            found = impact.against_column(
                self.sold, settings.current_premium, earned=settings.earned
            )
        elif settings and settings.apply_caps:
            raise InputError("Caps at renewal need a tariff in force, or a column of premiums.")
        else:
            return None
        return found.at_renewal()

    @property
    def _is_capped(self) -> bool:
        return bool(self.spec.commercial and self.spec.commercial.impact.apply_caps)

    @property
    def is_review(self) -> bool:
        """Whether there is more to it than a first tariff from mature data."""
        specs = (fitted.spec for fitted in self.fits.values())
        return bool(self.in_force) or any(s.review or s.trend or s.development for s in specs)

    @lazy
    def indications(self) -> dict[str, Indication]:
        """By cover, and under "" in total.

        The current premium is that of the tariff in force. Without one it is the spec's column as
        it stands, if every policy has one.
        """
        current, found = dict[str, float](), self.in_force
        if found and found.has_level:
            is_whole = len(found.covers) in (0, len(self.fits))
            current = found.totals | (
                {"": float(found.premiums @ self.portfolio.exposure)} if is_whole else {}
            )
        elif not found and (today := self._from_today) and today.rows.all():
            current = {"": float(today.current @ today.exposure)}
        return indications(self.pricings, self.expenses, current)

    def groups(self, column: str) -> pd.DataFrame:
        """Premiums and loss ratios by the groups of a column."""
        found = self.in_force
        return who_pays.groups_of(
            self.sold, column, found.premiums if found and found.has_level else None
        )

    def stand_ins(self, column: str) -> pd.DataFrame:
        """What each factor makes those groups pay."""
        return who_pays.stand_ins(self.pricings, column)

    @property
    def compared_groups(self) -> list[str]:
        """The columns under `who_pays`."""
        reviews = (fitted.spec.review for fitted in self.fits.values())
        return list(dict.fromkeys(name for own in reviews if own for name in own.who_pays))

    @lazy
    def tables(self) -> dict[str, MakeTable]:
        """What makes each table that this run has, by the name of its CSV file."""
        tables = self._own_tables()
        if (
            self.against
            or self.in_force
            or (self.spec.commercial and self.spec.commercial.impact.current_premium)
        ):
            tables["impact"] = lambda: impact_table(self.impact)
        if self.is_review and self.portfolio.has_amounts:
            tables["indication"] = self._indication_table
        if (found := self.in_force) and len(found.mismatches):
            tables["current_mismatches"] = lambda: found.mismatches
        for name, make in (("who_pays", self.groups), ("stand_ins", self.stand_ins)):
            if self.compared_groups:
                tables[name] = partial(self._by_group, make)
        return {name: cache(make) for name, make in tables.items()}

    @lazy
    def questions(self) -> list[Question]:
        """What a quote must know of a risk, in the columns of the file."""
        return raw_questions(list(self.fits.values()))

    def quoter(self) -> Quoter:
        """What prices single risks, as new business."""
        tables = {name: pricing.commercial for name, pricing in self.pricings.items()}
        return Quoter(self._new_tariff, tables, self.questions, self.fits)

    @lazy
    def evidence(self) -> Mapping[str, Evidence]:
        """From held-out policies: by cover, and under "" of their sum or the lone one."""
        return self.saved or ({"": Evidence.of(self.validation)} if self.validation else {})

    def rates(self, cover: str, quantity: str | None = None) -> Rates:
        """One cover's tariff by factor, for a quantity or else for the one that it prices."""
        return Rates(self.fits[cover], quantity or self.fits[cover].quantity)

    def versions(self) -> dict[str, str]:
        """The version of each piece of software behind the numbers."""
        names = _LIBRARIES + ("pygam", "statsmodels") * (self.spec.engine == "reference")
        return {name: version(name) for name in names} | {"Python": python_version()}

    def doubts(self) -> Iterator[str]:
        """Signs that an amount is in another unit than was meant."""
        if self.is_review and self.portfolio.has_amounts:
            change = self.indications[""].figures()["change"]
            if change is not None and not -0.5 < change < 1:
                yield (
                    f"A change of {change:+.0%} is indicated. Check that the current premiums are "
                    "for a year of the same covers, and in the currency of the claims."
                )
        if self.price_name != "commercial_premium":
            return
        step, sold, exposure = self.expenses.rounding, self.sold, self.portfolio.exposure
        usual = sold.expected_losses / exposure.sum()
        if step and step > usual / 5:
            yield f"Premiums are rounded to {step:g}, and the mean loss cost is only {usual:.3g}."
        least = max(self.expenses.fixed_expense, self.expenses.minimum_premium or 0)
        if self.portfolio.columns.exposure_unit == "units" and least > 3 * usual:
            yield (
                f"The fixed expense or the minimum, {least:g}, is charged for each unit of "
                f"exposure, whose mean loss cost is {usual:.3g}."
            )

    def _shared_figures(self, warnings: list[str]) -> dict[str, Any]:
        """The part of the summary that is of the whole policy, with more `warnings`."""
        more = [note for part in (self.in_force, self.impact) if part for note in part.notes]
        found: dict[str, Any] = {
            "warnings": [
                *warnings,
                *more,
                *self.doubts(),
                *on_labels(self.spec.labels, self.portfolio),
            ],
            "impact": self.impact and self.impact.figures(),
        }
        if self.is_review and self.portfolio.has_amounts:
            found["indication"] = self.indications[""].figures()
        return found | {"validation": self.validation and self.validation.figures()}

    def _indication_table(self) -> pd.DataFrame:
        steps = {
            name: own.steps()[["step", "amount", "total"]] for name, own in self.indications.items()
        }
        return stacked(steps, "cover") if len(steps) > 1 else steps[""]

    def _by_group(self, make: Callable[[str], pd.DataFrame]) -> pd.DataFrame:
        return stacked({column: make(column) for column in self.compared_groups}, "column")
