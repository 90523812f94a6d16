"""Credibility premiums, for one customer's claim history and for groups such as fleets.

A history is priced in the two ways of Zanin et al. (2023), section 3.3: by Bayes' theorem over risk
classes, and by limited fluctuation. Groups get Bühlmann–Straub premiums.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from pricing_core.analysis.groups import quantile_bands
from pricing_core.analysis.laws import manual_premium
from pricing_core.arrays import Floats, ratio, totals
from pricing_core.errors import InputError
from pricing_core.models.credibility import buhlmann_straub
from pricing_core.portfolio.table import Levels, Table
from pricing_core.spec.experience import CredibilitySpec
from pricing_core.stages.tariff_fit import TariffFit
from pricing_core.validation.metrics import Ordering


def risk_classes(fitted: TariffFit, column: str | None) -> pd.DataFrame:
    """The risk classes that a customer with a claim history might belong to.

    The columns are `class`, its `share` of the exposure, the annual `frequency`, the `severity` per
    claim and the annual `premium`. Without amounts a claim costs 1. A class without claims has the
    overall severity.

    With a `column`, the classes are its levels or bands, with their observed claims and losses.
    Without, they are up to ten groups of about equal exposure, in order of the frequency GLM (or
    the loss GLM), with the values that the tariff expects. A loss GLM expects no number of claims,
    so the observed one is used.
    """
    portfolio = fitted.portfolio
    if not portfolio.has_counts:
        raise InputError("A claim history can be priced only if the portfolio has claim counts.")
    claims = portfolio.claims
    losses = portfolio.amount if portfolio.has_amounts else portfolio.claims
    if column is None:
        first = next(iter(fitted.cover.values()))
        rates = first.glm.rating.expected(portfolio.table)
        codes = Ordering(rates).bins(portfolio.exposure, 10)
        levels = Levels(codes, tuple(f"Class {number + 1}" for number in range(codes.max() + 1)))
        claims = portfolio.exposure * rates if first is fitted.cover.frequency else claims
        losses = portfolio.exposure * fitted.compared()["glm"].to_numpy()
    else:
        portfolio.table.require(column, " for the risk classes")
        levels = quantile_bands(portfolio, column, 12)
    years, count, cost = (
        totals(levels.codes, len(levels.labels), v) for v in (portfolio.exposure, claims, losses)
    )
    return pd.DataFrame(
        {
            "class": levels.labels,
            "share": years / years.sum(),
            "frequency": count / years,
            "severity": np.nan_to_num(ratio(cost, count), nan=cost.sum() / count.sum()),
            "premium": cost / years,
        }
    )


def posterior(classes: pd.DataFrame, history: Sequence[int]) -> Floats:
    """The probability of each class of `risk_classes`, given the number of claims in each year.

    Counts are Poisson with the class's frequency λ, and the prior is its share of the exposure. For
    N claims in k years, equation (11) of Zanin et al. (2023) becomes

        P(class | history) ∝ share × λᴺ × exp(−k·λ)
    """
    rates = classes["frequency"].to_numpy()
    logs = special.xlogy(sum(history), rates) - len(history) * rates
    return np.asarray(special.softmax(logs + np.log(classes["share"].to_numpy())))


def limited_credibility(
    years: int, mean: float, variance: float, probability: float, tolerance: float
) -> float:
    """The limited-fluctuation credibility Z, by equation (15) of Zanin et al. (2023), up to 1.

        Z = min(√years × tolerance × mean / (√variance × Φ⁻¹((1 + probability)/2)), 1)

    `mean` and `variance` are those of one year's losses. Under a normal approximation, this is the
    largest Z that keeps the premium within ±tolerance × mean of the mean with that probability.
    """
    reach = float(stats.norm.ppf((1 + probability) / 2) * np.sqrt(variance))
    return min(float(np.sqrt(years)) * tolerance * mean / reach, 1.0)


@dataclass(frozen=True)
class HistoryPremiums:
    """The annual premiums for one claim history, by equations of Zanin et al. (2023)."""

    classes: pd.DataFrame
    """The frame of `risk_classes`, with each class's `posterior` and its `limited` premium."""
    manual: float
    """The premium without a history: the classes' premiums, weighted by their shares."""
    bayesian: float
    """The classes' premiums, weighted by their posterior probabilities: equation (10)."""
    z: float
    """The weight of the history in the limited-fluctuation premiums."""
    limited: float
    """For a customer of unknown class, z × losses per year + (1 − z) × `manual`: equation (13)."""

    @classmethod
    def of(
        cls, classes: pd.DataFrame, history: Sequence[int], z: float, losses: float | None = None
    ) -> "HistoryPremiums":
        """Price a history of claim counts, one for each year, whose claims cost `losses` in all.

        Without `losses`, each claim costs its class's severity, or the overall one for `limited`.
        """
        chances = posterior(classes, history)
        manual = float(classes["share"] @ classes["premium"])
        average = manual / float(classes["share"] @ classes["frequency"])

        def limited(premium: Any, severity: Any) -> Any:
            paid = sum(history) * severity if losses is None else losses
            return z * paid / len(history) + (1 - z) * premium

        table = classes.assign(
            posterior=chances, limited=limited(classes["premium"], classes["severity"])
        )
        return cls(table, manual, float(chances @ classes["premium"]), z, limited(manual, average))


def price_history(fitted: TariffFit, settings: CredibilitySpec) -> HistoryPremiums:
    """Price the claim history of a spec's `[credibility]` section.

    Z rests on the mean and variance of a year's losses in the whole portfolio, with Poisson counts,
    so it is the same for every class. Without amounts a claim costs 1, and `losses` is ignored.
    """
    portfolio, classes = fitted.portfolio, risk_classes(fitted, settings.classes)
    rate = float(portfolio.claims.sum() / portfolio.exposure.sum())
    mean, variance = manual_premium(portfolio, np.inf) if portfolio.has_amounts else (rate, rate)
    years = len(settings.history)
    losses = settings.losses if portfolio.has_amounts else None
    z = limited_credibility(years, mean, variance, settings.probability, settings.tolerance)
    return HistoryPremiums.of(classes, settings.history, z, losses)


@dataclass(frozen=True)
class GroupPremiums:
    """Bühlmann–Straub premiums, in the unit of the ratios that they were estimated from.

    A group's premium is z × its own mean + (1 − z) × `collective`. The variances `within` and
    `between` the groups are those of `models.credibility.buhlmann_straub`.
    """

    groups: pd.DataFrame
    """A row for each `group`, with its `weight`, own `mean`, credibility `z` and `premium`."""
    collective: float
    within: float
    between: float
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls, groups: Levels, ratios: Floats, weights: Floats, name: str, notes: Sequence[str] = ()
    ) -> "GroupPremiums":
        """Estimate the premiums from each row's group, ratio and weight.

        A row of weight 0 does not count, and a group of only such rows gets the collective premium.
        `name` is the column of the groups, for messages.
        """
        ratios = np.where(weights > 0, ratios, 0)
        found = buhlmann_straub(groups.codes, len(groups.labels), ratios, weights, name)
        if found.between <= 0:
            notes = [
                *notes,
                f"The variance between the groups is estimated at {found.between:,.6g}: they "
                "differ by no more than chance. So none gets credibility, and all pay the weighted "
                "mean.",
            ]
        means = np.where(found.weights > 0, found.means, np.nan)
        frame = pd.DataFrame({"group": groups.labels, "weight": found.weights, "mean": means})
        frame = frame.assign(z=found.z, premium=found.premiums(found.collective))
        return cls(frame, found.collective, found.within, found.between, tuple(notes))

    def figures(self) -> dict[str, Any]:
        """What `tariff credibility --json` prints."""
        by_group = self.groups.set_index("group")
        return {
            "collective": self.collective,
            "premiums": by_group["premium"].to_dict(),
            "z": by_group["z"].to_dict(),
            "within": self.within,
            "between": self.between,
            "notes": list(self.notes),
        }


def from_columns(table: Table, group: str, ratio_column: str, weight: str) -> GroupPremiums:
    """Bühlmann–Straub premiums from three columns of a table with a row for each group and period.

    A ratio of 45% is 0.45. Rows without a ratio or a weight are left out, with a note. A ratio or
    weight that is no number, a negative weight or a blank group is an `InputError`.
    """
    table = table.respelled([group, ratio_column, weight])
    for name, role in ((group, "group"), (ratio_column, "ratio"), (weight, "weight")):
        table.require(name, f" for the {role}")
    cells = table.frame[ratio_column].astype("str").str.strip()
    if (percent := cells.str.endswith("%").to_numpy(bool)).any():
        table = table.with_columns({ratio_column: cells.str.removesuffix("%")})
    ratios = table.parse(ratio_column) / np.where(percent, 100, 1)
    weights, notes = table.parse(weight), list(table.notes)
    table.refuse(ratio_column, np.isnan(ratios) & ~table.empty(ratio_column), "must hold numbers")
    table.refuse(weight, ~(weights >= 0) & ~table.empty(weight), "must hold numbers of 0 or more")
    table.refuse(group, table.empty(group), "must name a group in every row")
    if (gaps := np.isnan(weights) | (np.isnan(ratios) & (weights != 0))).any():
        notes.append(f"Left out, without a ratio or a weight: {table.describe_rows(gaps)}.")
    return GroupPremiums.of(table.levels(group), ratios, np.where(gaps, 0, weights), group, notes)


def from_portfolio(fitted: TariffFit, group: str, measure: str) -> GroupPremiums:
    """Bühlmann–Straub premiums for the levels of the portfolio's column `group`.

    Each policy is one observation, and `measure` says of what:

    - "frequency": claims per year, weighted by exposure;
    - "burning_cost": losses per year, weighted by exposure;
    - "against_tariff": actual over the GLM's expected losses, weighted by the expected.

    Without amounts, claims take the place of losses.
    """
    portfolio = fitted.portfolio
    in_money = portfolio.has_amounts and measure != "frequency"
    actual = portfolio.amount if in_money else portfolio.claims
    rates = fitted.compared()["glm"].to_numpy() if measure == "against_tariff" else 1
    weights = portfolio.exposure * rates
    return GroupPremiums.of(portfolio.table.levels(group), actual / weights, weights, group)
