"""The app's synthetic demo: the portfolio of `demo`, with effects that a plain GLM would miss."""

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from pricing_core.portfolio.demo import Demo, demo, true_frequency_effects, true_severity_effects
from pricing_core.spec import Spec
from pricing_core.spec.labels import Labels

_CAR_MODELS = 120
_TOWN = -1.55, 47.22  # Nantes
_PLACES = {
    "Paris": (2.35, 48.86), "Lyon": (4.84, 45.76), "Marseille": (5.37, 43.30),
    "Lille": (3.06, 50.63), "Toulouse": (1.44, 43.60), "Bordeaux": (-0.58, 44.84),
    "Nantes": _TOWN, "Strasbourg": (7.75, 48.58), "Nice": (7.26, 43.70), "Brest": (-4.49, 48.39),
    "Rennes": (-1.68, 48.11), "Rouen": (1.10, 49.44), "Reims": (4.03, 49.26),
    "Dijon": (5.04, 47.32), "Tours": (0.69, 47.39), "Limoges": (1.26, 45.83),
    "Clermont-Ferrand": (3.09, 45.78), "Montpellier": (3.88, 43.61),
}  # fmt: skip
_LABELS = Labels(
    currency="EUR",
    columns={
        "cover": "Cover",
        "fuel": "Fuel",
        "driver_age": "Driver’s age",
        "sex": "Sex",
        "car_model": "Car model",
        "power_kw": "Power",
        "vehicle_age": "Car’s age",
        "bonus_malus": "Bonus-malus level",
        "payment_plan": "Payment plan",
        "district": "District",
    },
    units={"power_kw": "kW"},
)


def showcase(*, policies: int = 100_000, seed: int = 1) -> Demo:
    """The policies of `demo` with a column `car_model`, and with claims drawn anew.

    Beside `demo`'s cities and its interaction of age and power, the log frequency has:

    - a jump: +0.35 for cars under 2 years old;
    - a many-level factor: a normal effect with a standard deviation of 0.2 for each car model;
    - a city with a sharp edge: +0.5 within 0.5° of Nantes.

    `payment_plan` has no effect. The spec has only the roles, the expenses and labels. Each
    district is named after the nearest of some large towns.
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
    centres = shapely.get_coordinates(shapely.centroid(plain.boundaries.geometry.to_numpy()))
    nearest = KDTree(list(_PLACES.values())).query(centres)[1]
    boundaries = plain.boundaries.assign(name=np.array([f"near {n}" for n in _PLACES])[nearest])
    return Demo(frame, boundaries, spec.model_copy(update={"labels": _LABELS}))
