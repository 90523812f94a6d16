"""The app's synthetic demo: the portfolio of `demo`, with effects that a plain GLM would miss."""

import numpy as np
import pandas as pd

from pricing_core.portfolio.demo import Demo, demo, true_frequency_effects, true_severity_effects
from pricing_core.spec import Spec

_CAR_MODELS = 120
_TOWN = -1.55, 47.22  # Nantes


def showcase(*, policies: int = 100_000, seed: int = 1) -> Demo:
    """The policies of `demo` with a column `car_model`, and with claims drawn anew.

    Beside `demo`'s cities and its interaction of age and power, the log frequency has:

    - a jump: +0.35 for cars under 2 years old;
    - a many-level factor: a normal effect with a standard deviation of 0.2 for each car model;
    - a city with a sharp edge: +0.5 within 0.5° of Nantes.

    `payment_plan` has no effect. The spec has only the roles and the expenses.
    """
    plain, rng = demo(policies=policies, seed=seed), np.random.default_rng([seed, 1])
    frame, shares = plain.policies, 1 / np.arange(4, _CAR_MODELS + 4)
    model = rng.choice(_CAR_MODELS, len(frame), p=shares / shares.sum())
    names = pd.Series([f"M{number:03}" for number in rng.permutation(_CAR_MODELS) + 1])
    frame.insert(list(frame).index("power_kw"), "car_model", names.to_numpy()[model])
    in_town = np.hypot(frame["longitude"] - _TOWN[0], frame["latitude"] - _TOWN[1]) < 0.5
    more = (
        rng.normal(0, 0.2, _CAR_MODELS)[model] + 0.35 * (frame["vehicle_age"] < 2) + 0.5 * in_town
    )
    frequency = 0.12 * np.exp(true_frequency_effects(frame).sum(axis="columns") + more)
    severity = 1500 * np.exp(true_severity_effects(frame).sum(axis="columns"))
    frame["claims"] = claims = rng.poisson(frequency * frame["exposure"])
    frame["amount"] = rng.gamma(1.3 * claims, severity / 1.3).round(2)
    spec = Spec(method="recommended", columns=plain.spec.columns, commercial=plain.spec.commercial)
    return Demo(frame, plain.boundaries, spec)
