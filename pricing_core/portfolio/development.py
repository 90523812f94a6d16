"""Taking the claims of immature years to ultimate, by given factors or by the chain ladder."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from pricing_core.arrays import Floats, totals
from pricing_core.errors import InputError, listing
from pricing_core.portfolio.checks import Policies, with_step
from pricing_core.portfolio.periods import years_in
from pricing_core.portfolio.problems import Problem
from pricing_core.portfolio.table import Levels
from pricing_core.spec.review import DevelopmentSpec, Triangle

DEVELOPMENT = "Development to ultimate"
"""The step in a portfolio's account."""
_FAR = 0.1
_Rows = TypeVar("_Rows", bound=Policies)


@dataclass(frozen=True)
class ChainLadder:
    """A triangle, developed."""

    links: Floats
    """From each age to the next: Σ next / Σ present, over the years that have both."""
    years: pd.DataFrame
    """By `year`: its `latest` total, its `factor` to ultimate, `ultimate` and `reserve`."""

    @classmethod
    def of(cls, triangle: Triangle, tail: float = 1.0) -> "ChainLadder":
        """The volume-weighted chain ladder, as in Mack (1993), times a `tail` factor."""
        rows = dict(sorted(triangle.items(), key=lambda item: int(item[0])))
        if (np.diff([len(row) for row in rows.values()]) > 0).any():
            raise InputError("In a triangle, no year has more ages than the year before it.")
        ages = max(map(len, rows.values()))
        cells = np.array([[*row, *[np.nan] * (ages - len(row))] for row in rows.values()])
        steps = np.diff(cells)[~np.isnan(cells[:, 1:])]
        if not len(steps):
            raise InputError("A triangle needs a year with at least two ages.")
        if np.mean(steps < 0) > 0.5 and np.nanmedian(cells[:, 1:] / cells[:, :-1].clip(1e-9)) < 0.8:
            raise InputError("The triangle falls from age to age. Give its totals, not increments.")
        before = np.nansum(cells[:, :-1] + 0 * cells[:, 1:], axis=0)
        after = np.nansum(cells[:, 1:], axis=0)
        if not (before * after).all():
            age = int(np.argmin(before * after)) + 1
            raise InputError(f"The triangle has nothing to develop from age {age}. Give factors.")
        onward = np.append(np.cumprod((after / before)[::-1])[::-1], 1.0) * tail
        latest = np.array([row[-1] for row in rows.values()])
        factor = onward[[len(row) - 1 for row in rows.values()]]
        figures = {"latest": latest, "factor": factor, "ultimate": latest * factor}
        years = pd.DataFrame({"year": list(rows)} | figures | {"reserve": latest * (factor - 1)})
        return cls(after / before, years)

    def figures(self) -> dict[str, Any]:
        """The total `reserve`, the `links` and the `years`."""
        total, years = float(self.years["reserve"].sum()), self.years.to_dict("records")
        return {"reserve": total, "links": self.links.tolist(), "years": years}


def by_year(portfolio: Policies, settings: DevelopmentSpec) -> pd.DataFrame:
    """For each `year` of a portfolio, its `claims_factor` and `amount_factor` to ultimate.

    A year before the first that has a factor is mature. A later one without a factor is an
    `InputError`, and so is a factor by hand for a year that the portfolio lacks.
    """
    years, found = years_in(portfolio, "Development").labels, {}
    for name, given, triangle, tail in (
        ("claims_factor", settings.claims, settings.claim_triangle, 1.0),
        ("amount_factor", settings.amounts, settings.amount_triangle, settings.tail),
    ):
        if extra := [year for year in given if year not in years]:
            raise InputError(f"There is a development factor for {extra[0]}, and no row of it.")
        ladder = ChainLadder.of(triangle, tail).years if triangle else None
        factors = given if ladder is None else ladder.set_index("year")["factor"].to_dict()
        first = min((int(str(year)) for year in factors), default=np.inf)
        if lacking := [year for year in years if int(year) > first and year not in factors]:
            raise InputError(f"There is no development factor for {listing(lacking)}. 1 is none.")
        found[name] = [factors.get(year, tail) for year in years]
    return pd.DataFrame({"year": years} | found)


def developed(portfolio: _Rows, settings: DevelopmentSpec | None) -> _Rows:
    """The portfolio with each row's claims and amount times its year's factors."""
    if settings is None or settings == DevelopmentSpec():
        return portfolio
    years, factors = years_in(portfolio, "Development"), by_year(portfolio, settings)
    counts, costs = (factors[f"{n}_factor"].to_numpy()[years.codes] for n in ("claims", "amount"))
    doubts = [
        *_mismatch("amounts", settings.amount_triangle, years, portfolio.amount),
        *_mismatch("claims", settings.claim_triangle, years, portfolio.claims),
    ]
    if (least := float(min(counts.min(), costs.min()))) < 1 - _FAR:
        said = (
            f"A factor to ultimate is {least:g}, which lowers that year's claims. If it is the "
            f"share that is known so far, give {1 / least:.3g} instead."
        )
        doubts.append(Problem.remark("development", said, doubt=True))
    ultimate = replace(
        portfolio,
        claims=portfolio.claims * counts if portfolio.has_counts else portfolio.claims,
        amount=portfolio.amount * costs,
        excess=None if portfolio.excess is None else portfolio.excess * costs,
        problems=(*portfolio.problems, *doubts),
    )
    return replace(ultimate, account=with_step(portfolio.account, DEVELOPMENT, ultimate))


def _mismatch(
    what: str, triangle: Mapping[str, tuple[float, ...]], years: Levels, values: Floats
) -> list[Problem]:
    """A doubt if the triangle's diagonal has another shape than the portfolio's years.

    The triangle may be of a larger book. But if it is of paid claims and the portfolio of incurred
    ones, or of another date, then its last year has another share of the total.
    """
    own = dict(zip(years.labels, totals(years.codes, len(years.labels), values), strict=True))
    both = np.array([(own[year], triangle[year][-1]) for year in own if year in triangle])
    if len(both) < 2 or not both.sum(axis=0).all():
        return []
    ours, theirs = both[-1] / both.sum(axis=0)
    if abs(ours - theirs) <= _FAR * theirs:
        return []
    said = (
        f"The last year has {ours:.0%} of the {what} in the portfolio, and {theirs:.0%} on the "
        "triangle's diagonal. Check that both are of one date, and both paid or both incurred."
    )
    return [Problem.remark("development", said, doubt=True)]
