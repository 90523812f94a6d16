"""A synthetic motor portfolio over the outline of France, with known effects."""

from collections.abc import Iterator
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from pricing_core.arrays import Floats
from pricing_core.resources import ROOT
from pricing_core.spec import Spec

_DISTRICTS = 900
_FLATTENING = 0.68  # degrees of latitude in one of longitude, mid-country

# Longitude, latitude, share of the urban policies, added log frequency, radius in degrees.
_CITIES = np.array(
    [
        [2.35, 48.86, 0.36, 0.55, 0.85],  # Paris
        [4.84, 45.76, 0.14, 0.38, 0.75],  # Lyon
        [5.37, 43.30, 0.15, 0.50, 0.85],  # Marseille
        [3.06, 50.63, 0.10, 0.28, 0.65],  # Lille
        [1.44, 43.60, 0.09, 0.26, 0.70],  # Toulouse
        [-0.58, 44.84, 0.08, 0.26, 0.70],  # Bordeaux
        [-1.55, 47.22, 0.08, 0.12, 0.70],  # Nantes
    ]
)

_SPEC = {
    "columns": {
        "id": "policy_id",
        "exposure": "exposure",
        "claims": "claims",
        "amount": "amount",
        "territory": "district",
        "longitude": "longitude",
        "latitude": "latitude",
    },
    "frequency": {
        "terms": [
            "cover",
            "fuel",
            "s(driver_age)",
            "s(power_kw)",
            "s(bonus_malus)",
            "ti(driver_age, power_kw)",
            "s(longitude, latitude)",
        ]
    },
    "severity": {"terms": ["cover", "s(driver_age)", "s(vehicle_age)"]},
    "commercial": {"fixed_expense": 30, "variable_expense": 0.15, "profit": 0.05, "rounding": 0.01},
}


@dataclass(frozen=True)
class Demo:
    """Synthetic policies, the synthetic districts that they lie in, and a spec that suits them."""

    policies: pd.DataFrame
    boundaries: gpd.GeoDataFrame
    spec: Spec


def demo(*, policies: int = 100_000, seed: int = 1) -> Demo:
    """Generate the synthetic demo portfolio. The same seed gives the same portfolio.

    Claim counts are Poisson with mean exposure × 0.125 × exp(sum of `true_frequency_effects`). Each
    claim is gamma with shape 1.3 and mean 1500 × exp(sum of `true_severity_effects`). The columns
    `sex` and `payment_plan` have no effect on either.
    """
    return next(demos(policies, seed))


def demos(policies: int, seed: int = 1) -> Iterator[Demo]:
    """The `demo`, and then ever more portfolios of its size on the same map."""
    rng = np.random.default_rng(seed)
    districts = _districts(rng)
    while True:
        yield _with_claims(rng, districts, _policies(rng, districts, policies))


def _with_claims(
    rng: np.random.Generator, districts: gpd.GeoDataFrame, frame: pd.DataFrame
) -> Demo:
    frequency = 0.125 * np.exp(true_frequency_effects(frame).sum(axis="columns").to_numpy())
    severity = 1500 * np.exp(true_severity_effects(frame).sum(axis="columns").to_numpy())
    claims = rng.poisson(frequency * frame["exposure"].to_numpy())
    shape = 1.3  # of one claim's gamma law; a sum of k claims has k times this shape
    frame.insert(2, "claims", claims)
    frame.insert(3, "amount", rng.gamma(shape * claims, severity / shape).round(2))
    return Demo(frame, gpd.GeoDataFrame(districts[["district", "geometry"]]), Spec.from_dict(_SPEC))


def true_frequency_effects(frame: pd.DataFrame) -> pd.DataFrame:
    """The log effects that generate the demo's claim counts, a column for each term."""
    age, power = frame["driver_age"], frame["power_kw"]
    return pd.DataFrame(
        {
            "cover": frame["cover"].map({"Liability": 0.0, "Partial": -0.08, "Full": -0.15}),
            "fuel": frame["fuel"].map({"Petrol": 0.0, "Diesel": 0.16, "Electric": -0.10}),
            "s(driver_age)": 0.8 * np.exp(-(age - 18) / 8)
            - 0.25 / (1 + np.exp(-(age - 57) / 4))
            + 0.018 * np.logaddexp(0, (age - 73) / 2) * 2,
            "s(power_kw)": 0.30 * np.tanh((power - 70) / 45),
            "s(bonus_malus)": 0.9 * (1 - np.exp(-frame["bonus_malus"] / 12)) - 0.2,
            "ti(driver_age, power_kw)": -0.28
            * np.tanh((age - 47) / 20)
            * np.tanh((power - 78) / 40),
            "s(longitude, latitude)": _nearness(
                frame["longitude"].to_numpy(), frame["latitude"].to_numpy(), _CITIES[:, 4]
            )
            @ _CITIES[:, 3]
            - 0.2,
        }
    )


def true_severity_effects(frame: pd.DataFrame) -> pd.DataFrame:
    """The log effects that generate the demo's claim sizes, a column for each term."""
    return pd.DataFrame(
        {
            "cover": frame["cover"].map({"Liability": 0.0, "Partial": 0.10, "Full": 0.30}),
            "s(driver_age)": 0.00045 * (frame["driver_age"] - 47) ** 2,
            "s(vehicle_age)": 0.45 * np.exp(-frame["vehicle_age"] / 6) - 0.2,
        }
    )


def _nearness(longitude: Floats, latitude: Floats, radius: Floats | float) -> Floats:
    """Each place's nearness to each city, in an array of shape (places, cities).

    It is exp(−d² / (2 × radius²)), where the distance d is in degrees of latitude.
    """
    east = (longitude[:, None] - _CITIES[:, 0]) * _FLATTENING
    north = latitude[:, None] - _CITIES[:, 1]
    return np.asarray(np.exp(-(east**2 + north**2) / (2 * radius**2)))


def _districts(rng: np.random.Generator) -> gpd.GeoDataFrame:
    """Divide France into evenly spaced Voronoi cells, each with its `share` of the policies.

    40% of the policies gather around the cities, and the rest are spread at random.
    """
    outline = shapely.from_geojson((ROOT / "assets" / "france.geojson").read_text("utf-8"))
    west, south, east, north = outline.bounds
    points = rng.uniform([west, south], [east, north], size=(20 * _DISTRICTS, 2))
    points = points[shapely.contains_xy(outline, points[:, 0], points[:, 1])]
    flat = points * [_FLATTENING, 1]
    # Each new centre is the candidate farthest from those before, which spaces them evenly.
    chosen, gap = [0], np.full(len(flat), np.inf)
    while len(chosen) < _DISTRICTS:
        gap = np.minimum(gap, ((flat - flat[chosen[-1]]) ** 2).sum(axis=1))
        chosen.append(int(gap.argmax()))
    centres = flat[chosen][np.argsort(-flat[chosen, 1])]
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(centres), ordered=True))
    shapes = shapely.intersection(shapely.transform(cells, lambda p: p / [_FLATTENING, 1]), outline)
    longitude, latitude = shapely.get_coordinates(shapely.centroid(shapes)).round(4).T
    urban = _nearness(longitude, latitude, 0.35)
    rural = rng.lognormal(0, 0.5, _DISTRICTS)
    return gpd.GeoDataFrame(
        {
            "district": [f"D{number:03}" for number in range(1, _DISTRICTS + 1)],
            "longitude": longitude,
            "latitude": latitude,
            "share": 0.4 * (urban / urban.sum(axis=0)) @ _CITIES[:, 2] + 0.6 * rural / rural.sum(),
        },
        geometry=shapes,
        crs="EPSG:4326",
    )


def _policies(rng: np.random.Generator, districts: gpd.GeoDataFrame, size: int) -> pd.DataFrame:
    """Draw each policy's exposure, rating factors and district, without claims or amounts."""
    home = districts.iloc[rng.choice(_DISTRICTS, size=size, p=districts["share"].to_numpy())]
    age = np.round(18 + 72 * rng.beta(1.9, 2.8, size)).astype(int)
    vehicle_age = np.minimum(rng.gamma(2.0, 3.8, size), 30).astype(int)
    power = rng.lognormal(np.log(76) - 0.00006 * (age - 48) ** 2, 0.33).clip(30, 220)
    bonus_malus = rng.negative_binomial(1.1, 1.1 / (2.9 + 8 * np.exp(-(age - 18) / 12)))
    cover_score = rng.logistic(1.4 - 0.22 * vehicle_age, 0.8)
    part_year = np.ceil(rng.uniform(size=size) * 365) / 365
    return pd.DataFrame(
        {
            "policy_id": np.arange(1, size + 1),
            "exposure": np.where(rng.uniform(size=size) < 0.76, 1.0, part_year.round(4)),
            "cover": np.select(
                [cover_score > 1.2, cover_score > 0], ["Full", "Partial"], "Liability"
            ),
            "fuel": rng.choice(["Petrol", "Diesel", "Electric"], size=size, p=[0.54, 0.38, 0.08]),
            "driver_age": age,
            "sex": rng.choice(["Female", "Male"], size=size, p=[0.46, 0.54]),
            "power_kw": power.round().astype(int),
            "vehicle_age": vehicle_age,
            "bonus_malus": np.minimum(bonus_malus, 22),
            "payment_plan": rng.choice(["Annual", "Monthly"], size=size, p=[0.45, 0.55]),
            "district": home["district"].to_numpy(),
            "longitude": home["longitude"].to_numpy(),
            "latitude": home["latitude"].to_numpy(),
        }
    )
