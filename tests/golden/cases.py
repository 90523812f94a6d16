"""Seeded synthetic portfolios, and a spread of specs to fit to them."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from pricing_core import Spec, fit

SIDE = 6
"""The map is a square of this many districts a side."""
ROLES = {"id": "id", "exposure": "exposure", "claims": "claims", "amount": "amount"}
TERMS = {"terms": ["s(age)", "cover"]}


def policies(size=5000):
    rng = np.random.default_rng(7)
    age, power = rng.integers(18, 80, size), rng.integers(8, 28, size) * 5
    cover = rng.choice(["A", "B", "C"], size, p=[0.2, 0.5, 0.3])
    district, make = rng.integers(SIDE**2, size=size), rng.integers(12, size=size)
    years_free, exposure = rng.integers(0, 5, size), rng.uniform(0.2, 1, size).round(3)
    risk = -1.4 + ((age - 50) / 30) ** 2 + 0.3 * (cover == "A") + 0.005 * (power - 80)
    risk += 0.5 * ((age < 30) & (power > 100)) + 0.15 * (district // SIDE - 2.5) - 0.1 * years_free
    claims = rng.poisson(exposure * np.exp(risk + 0.3 * np.sin(make)) * rng.gamma(3, 1 / 3, size))
    return pd.DataFrame(
        {
            "id": np.arange(1, size + 1),
            "exposure": exposure,
            "claims": claims,
            "amount": rng.gamma(2 * claims, 500 * np.exp(0.01 * (age - 50))).round(2),
            "age": age,
            "power": power,
            "mileage": np.where(rng.random(size) < 0.05, np.nan, rng.integers(2, 40, size)),
            "cover": cover,
            "fuel": rng.choice(["diesel", "petrol"], size),
            "make": [f"M{number:02}" for number in make],
            "years_free": years_free,
            "district": [f"D{number:02}" for number in district],
            "premium": (400 * np.exp(rng.normal(0, 0.2, size))).round(2),
        }
    )


def districts():
    north, east = np.divmod(np.arange(SIDE**2), SIDE)
    squares = shapely.box(4 + east / 4, 50 + north / 4, 4.25 + east / 4, 50.25 + north / 4)
    codes = [f"D{number:02}" for number in range(SIDE**2)]
    return gpd.GeoDataFrame({"code": codes}, geometry=squares, crs="EPSG:4326")


def panel(customers=500, years=6):
    rng = np.random.default_rng(11)
    frame = pd.MultiIndex.from_product(
        [range(customers), range(2019, 2019 + years), ["Home", "Motor"]],
        names=["id", "year", "product"],
    ).to_frame(index=False)
    hidden, urban = rng.gamma(1.5, 1 / 1.5, customers), rng.random(customers) < 0.4
    claims = rng.poisson(0.2 * (hidden * (1 + 0.4 * urban))[frame["id"]])
    area = np.where(urban[frame["id"]], "town", "country")
    amount = rng.gamma(2 * claims, 400).round(2)
    return frame.assign(area=area, exposure=1.0, claims=claims, amount=amount)


def spec(**sections):
    return Spec.from_dict(
        {"format_version": 1, "columns": ROLES, "frequency": TERMS, "severity": TERMS} | sections
    )


def on_policies(**sections):
    return lambda: fit(policies(), spec(**sections))


def mapped():
    terms = ["cover", "s(age)", "s(power)", "ti(age, power)", "s(longitude, latitude)"]
    settings = spec(columns=ROLES | {"territory": "district"}, frequency={"terms": terms})
    return fit(policies(), settings, boundaries=districts())


def experience():
    scales = {product: {"jump": 3, "top": 8, "entry": 5} for product in ("Home", "Motor")}
    settings = spec(
        columns=ROLES | {"period": "year"},
        frequency={"terms": ["area"]},
        severity={"terms": []},
        experience={"product": "product", "priced": "Motor", "scales": scales, "in_tariff": True},
        credibility={"history": [0, 1, 0]},
    )
    return fit(panel(), settings)


def recommended():
    frequency = {
        "terms": [
            "s(age)",
            "s(power)",
            "s(mileage)",
            "cover",
            "fuel",
            "make",
            "s(longitude, latitude)",
        ]
    }
    settings = spec(
        method="recommended",
        columns=ROLES | {"territory": "district"},
        frequency=frequency,
        commercial={"profit": 0.05},
    )
    return fit(policies(20_000), settings, boundaries=districts())


CASES = {
    "proposed": lambda: fit(policies(), Spec.from_dict({"format_version": 1})),
    "map_and_interaction": mapped,
    "quasi_poisson_lognormal": on_policies(
        frequency={"family": "quasi_poisson", "terms": ["s(mileage)", "linear(power)", "cover"]},
        severity=TERMS | {"family": "lognormal", "large_loss_threshold": 3000},
    ),
    "negative_binomial_inverse_gaussian": on_policies(
        frequency={"family": "negative_binomial", "terms": ["s(age)", "cover", "cover:fuel"]},
        severity=TERMS | {"family": "inverse_gaussian", "smoothing": "reml"},
    ),
    "tweedie": on_policies(loss=TERMS | {"large_loss_threshold": 3000}),
    "counts_only": on_policies(columns={"exposure": "exposure", "claims": "claims"}),
    "monotone_and_classes": on_policies(
        base_levels={"cover": "C", "age": 40},
        frequency={
            "terms": ["s(age)", "s(power)", "s(mileage)", "years_free", "cover"],
            "monotone": {"power": "increasing", "years_free": "decreasing"},
            "classes": {"age": {"step": 5}, "mileage": {"cuts": [10, 20]}},
            "alpha_by_factor": True,
            "class_share_by": "exposure",
        },
        severity=TERMS | {"classes": {"age": {"count": 3}}},
    ),
    "search": on_policies(
        frequency={"candidates": ["s(age)", "s(power)", "cover", "fuel"]},
        severity={"candidates": ["s(age)", "cover"], "search_criterion": "aic"},
    ),
    "commercial": on_policies(
        frequency={
            "terms": ["s(age)", "cover", "fuel", "years_free"],
            "merged": {"cover": [["B", "C"]]},
            "credibility": ["make"],
        },
        commercial={
            "trend": 0.03,
            "fixed_expense": 30,
            "variable_expense": 0.15,
            "profit": 0.05,
            "minimum_premium": 150,
            "rounding": 0.01,
            "changes": [
                {"factor": "cover", "relativities": {"A": 1.2}, "reason": "A round figure"},
                {"factor": "fuel", "remove": True},
            ],
            "no_claim_discount": {"column": "years_free", "adjust": True},
            "impact": {"current_premium": "premium", "max_increase": 0.2},
        },
    ),
    "validation": on_policies(validation={"challengers": ["boosting", "log_forest"]}),
    "experience": experience,
    "recommended": recommended,
}
