"""A rate review against a fresh fit of the new year, on the league's portfolios.

    python -m benchmarks.review FOLDER

Three folds give the tariff in force, a fourth is the new year, and the fifth judges. Each fold
takes each part in turn. The figure is the saving in deviance against a flat rate, in per cent:
Tweedie with the power 1.5, on claims capped at their 99th percentile, without the overall level.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import mean_tweedie_deviance

from pricing_core import PricingWarning, Spec, Tariff, fit

ROLES = {"exposure": "exposure", "claims": "claims", "amount": "amount", "exposure_unit": "years"}
PLACES = {"territory": "postcode", "longitude": "long", "latitude": "lat"}


def saving(tariff: Tariff, rows: pd.DataFrame, cap: float) -> float:
    """1 − the tariff's deviance over a flat rate's, in per cent."""
    years = rows["exposure"].to_numpy()
    losses = np.clip(rows["amount"].to_numpy(), 0, cap * rows["claims"].to_numpy()) / years
    prices = tariff.score(rows, unseen="base").iloc[:, -1].to_numpy()
    own, flat = (
        mean_tweedie_deviance(
            losses, p * (losses @ years) / (p @ years), sample_weight=years, power=1.5
        )
        for p in (prices, np.ones(len(rows)))
    )
    return float(100 * (1 - own / flat))


def compare(frame: pd.DataFrame, folds: int) -> pd.Series:
    """The mean saving of each way to price next year."""
    fold, lines = frame.pop("fold"), []
    places = PLACES if "postcode" in frame else {}
    spec, paid = (
        Spec().replace(columns=ROLES | places),
        frame[frame["claims"] * frame["amount"] > 0],
    )
    cap = float((paid["amount"] / paid["claims"]).quantile(0.99))
    for at in range(folds):
        judge, year = fold == at, fold == (at + 1) % 5
        old, new = fit(frame[~judge & ~year], spec), frame[year]
        tariffs = {"in force": old.tariff, "fresh fit": fit(new, spec).tariff}
        for start in ("current", "current_classes"):
            tariffs[start] = fit(
                new, spec.replace(review={"start": start}), current=old.tariff
            ).tariff
        lines.append({name: saving(own, frame[judge], cap) for name, own in tariffs.items()})
    return pd.DataFrame(lines).mean()


def main(folder: Path, folds: int = 5) -> None:
    """Print a line for each portfolio."""
    warnings.simplefilter("ignore", PricingWarning)
    for path in sorted((folder / "league").glob("*.parquet")):
        found = compare(pd.read_parquet(path), folds)
        print(
            f"{path.stem:<20}",
            *(f"{name} {value:.3f}" for name, value in found.items()),
            sep="  ",
            flush=True,
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
