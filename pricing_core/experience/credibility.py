"""Bayesian and limited-fluctuation premiums (Zanin et al. 2023), and Bühlmann–Straub's."""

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
    """Each `class`'s `share` of the exposure, `frequency`, `severity` and `premium`.

    They are a column's levels as observed, or else tenths of the tariff. Without
    amounts a claim costs 1.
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
        losses = portfolio.exposure * fitted.compared["glm"].to_numpy()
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
    """The chance of each class after these years' Poisson counts: the report's equation (11)."""
    rates = classes["frequency"].to_numpy()
    logs = special.xlogy(sum(history), rates) - len(history) * rates
    return np.asarray(special.softmax(logs + np.log(classes["share"].to_numpy())))


def limited_credibility(
    years: int, mean: float, variance: float, probability: float, tolerance: float
) -> float:
    """The largest Z ≤ 1 that keeps the premium within the tolerance of the mean: equation (15)."""
    reach = float(stats.norm.ppf((1 + probability) / 2) * np.sqrt(variance))
    return min(float(np.sqrt(years)) * tolerance * mean / reach, 1.0)


@dataclass(frozen=True)
class HistoryPremiums:
    """One history under both of the report's methods."""

    classes: pd.DataFrame
    """With each class's `posterior`, and its `limited`-fluctuation premium."""
    manual: float
    bayesian: float
    z: float
    limited: float
    """For a customer whose class is not known."""

    @classmethod
    def of(
        cls, classes: pd.DataFrame, history: Sequence[int], z: float, losses: float | None = None
    ) -> "HistoryPremiums":
        """Without `losses`, each claim costs its class's average."""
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
    """As in the report, Z rests on the whole portfolio's mean and variance, with Poisson counts."""
    portfolio, classes = fitted.portfolio, risk_classes(fitted, settings.classes)
    rate = float(portfolio.claims.sum() / portfolio.exposure.sum())
    mean, variance = manual_premium(portfolio, np.inf) if portfolio.has_amounts else (rate, rate)
    years = len(settings.history)
    losses = settings.losses if portfolio.has_amounts else None
    z = limited_credibility(years, mean, variance, settings.probability, settings.tolerance)
    return HistoryPremiums.of(classes, settings.history, z, losses)


@dataclass(frozen=True)
class GroupPremiums:
    """Bühlmann–Straub premiums."""

    groups: pd.DataFrame
    """By `group`: its `weight`, own `mean`, credibility `z` and `premium`."""
    collective: float
    within: float
    between: float
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls, groups: Levels, ratios: Floats, weights: Floats, name: str, notes: Sequence[str] = ()
    ) -> "GroupPremiums":
        """A row without weight does not count. A group of only such rows gets the collective."""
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
    """From a table with a row for each group and period."""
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
    """Of the `frequency`, the `burning_cost`, or the outcome `against_tariff`."""
    portfolio = fitted.portfolio
    in_money = portfolio.has_amounts and measure != "frequency"
    actual = portfolio.amount if in_money else portfolio.claims
    rates = fitted.compared["glm"].to_numpy() if measure == "against_tariff" else 1
    weights = portfolio.exposure * rates
    return GroupPremiums.of(portfolio.table.levels(group), actual / weights, weights, group)
