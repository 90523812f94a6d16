"""A synthetic panel of four household products, with risks that are correlated by customer."""

import numpy as np
import pandas as pd

from pricing_core.spec import Spec

PRODUCTS = {
    # The share of customers who hold it, claims a year, and the cost of a claim.
    "Contents": (0.80, 0.20, 900),
    "Home": (0.55, 0.16, 2400),
    "Liability": (0.60, 0.10, 700),
    "Travel": (0.45, 0.12, 500),
}
YEARS = range(2018, 2026)

SPEC = Spec.from_dict(
    {
        "columns": {
            "id": "customer",
            "period": "year",
            "exposure": "exposure",
            "claims": "claims",
            "amount": "amount",
        },
        "frequency": {"terms": ["s(age)", "household", "area"]},
        "severity": {"terms": ["area"]},
        "experience": {"product": "product", "priced": "Contents"},
    }
)


def demo_panel(*, customers: int = 12_000, seed: int = 1, correlation: float = 0.7) -> pd.DataFrame:
    """Generate a panel with a row for each customer, product and year of cover.

    Claim counts are Poisson and claim sizes gamma. On each product, a customer's frequency is
    multiplied by a hidden factor that is the same in all years: lognormal, with mean 1 and σ = 0.8.
    The logarithms of the factors for Contents, Home and Liability have this `correlation`, and the
    factor for Travel is independent of them.
    """
    rng, size = np.random.default_rng(seed), len(PRODUCTS)
    shared = np.sqrt(correlation) * np.array([1, 1, 1, 0])
    hidden = rng.normal(size=(customers, 1)) * shared
    hidden = np.exp(
        0.8 * (hidden + rng.normal(size=(customers, size)) * np.sqrt(1 - shared**2)) - 0.32
    )
    people = pd.DataFrame(
        {
            "customer": [f"C{number:05}" for number in range(1, customers + 1)],
            "age": np.round(20 + 58 * rng.beta(2, 2.6, customers)).astype(int),
            "household": rng.choice(["Single", "Couple", "Family"], customers, p=[0.3, 0.35, 0.35]),
            "area": rng.choice(["City", "Town", "Country"], customers, p=[0.35, 0.4, 0.25]),
        }
    )
    joins = np.maximum(rng.uniform(-6, len(YEARS) - 1, customers), 0)
    leaves = joins + 1 + rng.exponential(16, customers)
    frames = []
    for column, (product, (share, frequency, cost)) in enumerate(PRODUCTS.items()):
        holds = rng.uniform(size=customers) < share
        for step, year in enumerate(YEARS):
            exposure = np.round((np.minimum(leaves, step + 1) - np.maximum(joins, step)) * 12) / 12
            rows = np.flatnonzero(holds & (exposure > 0) & (rng.uniform(size=customers) > 0.02))
            held = people.iloc[rows].assign(age=people["age"].iloc[rows] + step)
            city = (held["area"] == "City").to_numpy()
            known = 0.3 * (held["household"] == "Family") + 0.2 * city - 0.008 * (held["age"] - 48)
            claims = rng.poisson(
                exposure[rows] * frequency * np.exp(known - 0.2) * hidden[rows, column]
            )
            amount = rng.gamma(1.5 * claims, cost * np.exp(0.15 * city) / 1.5).round(2)
            outcome = {"exposure": exposure[rows].round(4), "claims": claims, "amount": amount}
            frames.append(held.assign(year=year, product=product, **outcome))
    order = [
        "customer",
        "year",
        "product",
        "exposure",
        "claims",
        "amount",
        "age",
        "household",
        "area",
    ]
    return pd.concat(frames).sort_values(order[:3], ignore_index=True)[order]
