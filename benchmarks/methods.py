"""The two methods' default fits, side by side: `python -m benchmarks.methods FOLDER`.

FOLDER is the reference folder, whose `league` holds the five public portfolios.
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import timed
from pricing_core import Spec, fit

_ROLES = {"exposure": "exposure", "claims": "claims", "amount": "amount"}
_PLACES = {"territory": "postcode", "longitude": "long", "latitude": "lat"}
_NOISE_DRAWS = 20


def _spec(frame: pd.DataFrame, method: str) -> Spec:
    roles = {role: column for role, column in (_ROLES | _PLACES).items() if column in frame}
    return Spec.from_dict({"method": method, "columns": roles | {"exposure_unit": "years"}})


def seconds(frame: pd.DataFrame) -> dict[str, float]:
    """The time of a whole `fit` under each method, given only the roles."""
    fits = {m: partial(fit, frame, _spec(frame, m)) for m in ("paper", "recommended")}
    return {method: timed(whole, runs=2)[0] for method, whole in fits.items()}


def noise_left_out(frame: pd.DataFrame) -> float:
    """The share of added columns of noise that no table reads: a number, 8 levels and 150."""
    gone = []
    for rng in map(np.random.default_rng, range(_NOISE_DRAWS)):
        noise = {
            "noise_a": rng.normal(size=len(frame)).round(3),
            "noise_b": rng.choice([*"abcdefgh"], len(frame)),
            "noise_c": np.char.add("m", rng.integers(150, size=len(frame)).astype(str)),
        }
        tariff = fit(frame.assign(**noise), _spec(frame, "recommended")).tariff
        factors = " ".join(tariff.rating_tables()["factor"])
        gone += [name not in factors for name in noise]
    return float(np.mean(gone))


if __name__ == "__main__":
    rows = {}
    for path in sorted(Path(sys.argv[1], "league").glob("*.parquet")):
        policies = pd.read_parquet(path).drop(columns="fold")
        rows[path.stem] = seconds(policies)
        if path.stem in ("australia", "belgium", "sweden_motorcycle"):  # the quick ones
            rows[path.stem]["noise left out"] = noise_left_out(policies)
    table = pd.DataFrame(rows).T
    print(table.assign(ratio=table["recommended"] / table["paper"]).round(2).to_string())
