"""A synthetic motor book for a rate review: three covers, four years, and a tariff in force."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pricing_core.arrays import Floats
from pricing_core.portfolio.table import Table
from pricing_core.portfolio.triangles import triangles_in, with_triangles
from pricing_core.spec import Spec

YEARS = (2022, 2023, 2024, 2025)
FREQUENCY_TREND, SEVERITY_TREND = -0.01, 0.05
_LABELS = {"driver_age": "Driver’s age", "power_kw": "Power", "region": "Region"}
_LABELS |= {"formula": "Formula", "sex": "Sex"}
INSURED = {"liability": None, "damage": "formula = 'Full'", "glass": "formula <> 'Basic'"}
_LEVELS = {"liability": (0.09, 3200.0), "damage": (0.16, 1500.0), "glass": (0.11, 380.0)}
"""The frequency and the severity of the base risk in the first year."""
_KNOWN = {
    "liability": ((0.88, 0.98, 1, 1), (0.62, 0.85, 0.95, 1)),
    "damage": ((0.93, 1, 1, 1), (0.87, 0.98, 1, 1)),
    "glass": ((0.97, 1, 1, 1), (0.97, 1, 1, 1)),
}
"""The shares of the ultimate claims, and of their amount, that are known at each age."""
_BANDS = {
    "driver_age": ((25, 35, 60), ("18-24", "25-34", "35-59", "60+")),
    "power_kw": ((70, 100), ("under 70", "70-99", "100+")),
}
_TRUE: dict[str, dict[str, tuple[float, ...]]] = {
    "liability": {
        "driver_age": (2.3, 1.3, 1, 0.9),
        "power_kw": (0.85, 1, 1.35),
        "region": (1.35, 1, 0.85),
    },
    "damage": {"driver_age": (1.6, 1.2, 1, 1), "power_kw": (0.8, 1, 1.5), "region": (1.2, 1, 0.9)},
    "glass": {"power_kw": (0.8, 1, 1.3), "region": (0.85, 1, 1.25)},
}
_OUTDATED = {("liability", "driver_age"): (1.5, 1.15, 1, 1), ("damage", "power_kw"): (0.95, 1, 1.1)}
_REGIONS = ("City", "Town", "Country")
_EXPENSES = {"variable_expense": 0.2, "profit": 0.05}


@dataclass(frozen=True)
class ReviewDemo:
    """The three files of the review, and the spec that they lead to."""

    policies: pd.DataFrame
    current: pd.DataFrame
    triangles: pd.DataFrame
    spec: Spec

    @property
    def files(self) -> dict[str, pd.DataFrame]:
        """By file name."""
        names = "policies.csv", "current.csv", "triangles.csv"
        return dict(zip(names, (self.policies, self.current, self.triangles), strict=True))


def review_demo(*, policies: int = 120_000, seed: int = 1) -> ReviewDemo:
    """Generate the book. The same seed gives the same one.

    Frequency falls by 1% a year and severity rises by 5%, while the drivers grow younger. The last
    years' claims are not all known yet. The tariff in force has the true relativities but two: it
    is too kind to young drivers in liability, and to powerful cars in damage. Men drive more
    powerful cars, and `sex` has no effect of its own.
    """
    rng = np.random.default_rng(seed)
    frame, cells = _policies(rng, policies), []
    lines: list[tuple[str, str, str, float]] = []
    since = frame["year"].to_numpy() - YEARS[0]
    has = {"liability": True, "damage": frame["formula"] == "Full"}
    has["glass"] = frame["formula"] != "Basic"
    for cover, (frequency, severity) in _LEVELS.items():
        counted, paid = (np.array(shares) for shares in _KNOWN[cover])
        age = len(YEARS) - 1 - since
        rate = frequency * (1 + FREQUENCY_TREND) ** since * relativities(frame, cover)
        claims = rng.poisson(rate * frame["exposure"] * has[cover] * counted[age])
        size = severity * (1 + SEVERITY_TREND) ** since * (paid / counted)[age]
        frame[f"n_{cover}"] = claims
        frame[f"cost_{cover}"] = rng.gamma(1.5 * claims, size / 1.5).round(2)
        for measure, column, shares in (("claims", "n", counted), ("amount", "cost", paid)):
            for at, latest in enumerate(frame.groupby("year")[f"{column}_{cover}"].sum()):
                known = shares[: len(YEARS) - at]
                row = np.append((latest * known / known[-1]).round(), [np.nan] * at)
                cells.append((cover, measure, YEARS[at], *row))
        base = frequency * severity * 1.13 / (1 - sum(_EXPENSES.values()))
        lines.append((cover, "Base rate", "", round(base)))
        for factor, values in _TRUE[cover].items():
            labels = _BANDS[factor][1] if factor in _BANDS else _REGIONS
            rates = zip(labels, _OUTDATED.get((cover, factor), values), strict=True)
            lines += [(cover, factor, label, value) for label, value in rates]
    triangles = pd.DataFrame(cells, columns=["cover", "measure", "year", "12", "24", "36", "48"])
    current = pd.DataFrame(lines, columns=["cover", "factor", "level", "relativity"])
    return ReviewDemo(
        frame, current, triangles, with_triangles(_spec(), triangles_in(Table(triangles)))
    )


def relativities(frame: pd.DataFrame, cover: str) -> Floats:
    """The true relativity of each policy's frequency."""
    found = np.ones(len(frame))
    for factor, values in _TRUE[cover].items():
        if factor in _BANDS:
            found *= np.array(values)[np.searchsorted(_BANDS[factor][0], frame[factor], "right")]
        else:
            found *= frame[factor].map(dict(zip(_REGIONS, values, strict=True))).to_numpy(float)
    return found


def _policies(rng: np.random.Generator, size: int) -> pd.DataFrame:
    year, is_male = np.sort(rng.choice(YEARS, size)), rng.uniform(size=size) < 0.52
    age = 18 + 66 * rng.beta(1.9 - 0.15 * (year - YEARS[0]), 2.6)
    return pd.DataFrame(
        {
            "policy_id": np.arange(1, size + 1),
            "year": year,
            "exposure": np.where(
                rng.uniform(size=size) < 0.8, 1, rng.integers(1, 12, size) / 12
            ).round(4),
            "formula": rng.choice(["Basic", "Plus", "Full"], size, p=[0.25, 0.3, 0.45]),
            "driver_age": age.astype(int),
            "sex": np.where(is_male, "Male", "Female"),
            "power_kw": rng.lognormal(np.log(72) + 0.2 * is_male, 0.3).clip(35, 240).astype(int),
            "region": rng.choice(_REGIONS, size, p=[0.3, 0.45, 0.25]),
        }
    )


def _spec() -> Spec:
    covers = {
        name: {"claims": f"n_{name}", "amount": f"cost_{name}", "insured": insured}
        for name, insured in INSURED.items()
    }
    return Spec.from_dict(
        {
            "method": "recommended",
            "columns": {"id": "policy_id", "period": "year", "exposure": "exposure"},
            "covers": covers,
            "trend": {"frequency": "estimated", "severity": "estimated"},
            "review": {"start": "current_classes", "who_pays": ["sex"]},
            "commercial": _EXPENSES,
            "labels": {"currency": "EUR", "columns": _LABELS, "units": {"power_kw": "kW"}},
        }
    )
