"""The Python peers, each at the fastest setting found for it."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import poisson

from benchmarks.timing import (
    CLASSED,
    FRENCH_PANEL,
    Figures,
    belgian_frame,
    gain,
    league_parts,
    run_case,
    timed,
)


def _aic(frame: pd.DataFrame, rate: Any, edf: float) -> float:
    return float(2 * edf - 2 * np.sum(poisson.logpmf(frame["nclaims"], rate * frame["expo"])))


def pygam(shared: Path, scratch: Path) -> Figures:
    """One fit at a fixed λ: a search would take several."""
    from pygam import PoissonGAM, f, s, te

    frame = belgian_frame(shared)
    codes = [pd.factorize(frame[name])[0] for name in ("coverage", "fuel")]
    features = np.column_stack([*codes, frame[["ageph", "power", "bm", "long", "lat"]]])
    terms = f(0) + f(1) + s(2, n_splines=10) + s(3, n_splines=10) + s(4, n_splines=10)
    terms += te(2, 3, n_splines=5) + te(5, 6, n_splines=6)
    seconds, model = timed(
        lambda: PoissonGAM(terms).fit(
            features, frame["nclaims"].to_numpy(), exposure=frame["expo"].to_numpy()
        ),
        runs=1,
        warm_up=False,
    )
    return {
        "seconds": seconds,
        "aic": _aic(frame, model.predict_mu(features), model.statistics_["edof"]),
    }


def superglm(shared: Path, scratch: Path) -> Figures:
    """Discrete REML. The map is two curves and their tensor, as it has no thin plate surface."""
    from superglm import Categorical, Spline, SuperGLM

    frame = belgian_frame(shared)
    sizes = {"ageph": 10, "power": 10, "bm": 10, "long": 6, "lat": 6}

    def fit() -> Any:
        features = {name: Spline(kind="cr", k=size) for name, size in sizes.items()}
        features |= {"coverage": Categorical(), "fuel": Categorical()}
        pairs = [("ageph", "power"), ("long", "lat")]
        model = SuperGLM(
            family="poisson",
            selection_penalty=0,
            features=features,
            interactions=pairs,
            discrete=True,
        )
        return model.fit_reml(
            frame,
            frame["nclaims"] / frame["expo"],
            sample_weight=frame["expo"],
            runtime_validation="skip",
        )

    seconds, model = timed(fit, runs=3)
    return {"seconds": seconds, "aic": _aic(frame, model.predict(frame), model.result.effective_df)}


def superglm_league(shared: Path, scratch: Path) -> Figures:
    """Discrete REML on every factor of the league's file, with the tensors of the paper."""
    from superglm import Categorical, Spline, SuperGLM

    train, test = league_parts(shared)

    def fit() -> Any:
        features = {name: Spline(kind="cr", k=10) for name in ("ageph", "power", "bm", "agec")}
        features |= {name: Spline(kind="cr", k=6) for name in ("long", "lat")}
        features |= {name: Categorical() for name in ("coverage", "fuel", "use", "fleet")}
        pairs = [("long", "lat"), ("ageph", "power")]
        model = SuperGLM(selection_penalty=0, features=features, interactions=pairs, discrete=True)
        rates, years = train["claims"] / train["exposure"], train["exposure"]
        return model.fit_reml(train, rates, sample_weight=years, runtime_validation="skip")

    seconds, model = timed(fit, runs=3)
    found = gain(train, test, model.predict(test))
    return {"seconds": seconds, "gain": found, "size": model.result.effective_df}


def lightgbm(shared: Path, scratch: Path) -> Figures:
    """One setting, untuned: 5 leaves a tree, stopped early on a fifth of the rows, and refitted."""
    import lightgbm

    train, test = league_parts(shared)
    both = pd.concat([train, test]).drop(columns=["claims", "exposure", "postcode"])
    both = both.astype(dict.fromkeys(["coverage", "fuel", "use"], "category"))
    factors, years = both[: len(train)], train["exposure"]
    settings = {"objective": "poisson", "num_leaves": 5, "learning_rate": 0.06, "verbose": -1}
    settings |= {"min_data_in_leaf": 100, "poisson_max_delta_step": 0.1}
    judges = np.random.default_rng(0).random(len(train)) < 0.2

    def rows(kept: Any) -> Any:
        return lightgbm.Dataset(factors[kept], (train["claims"] / years)[kept], weight=years[kept])

    def fit() -> Any:
        stop = lightgbm.early_stopping(50, verbose=False)
        first = lightgbm.train(settings, rows(~judges), 2000, [rows(judges)], callbacks=[stop])
        return lightgbm.train(settings, rows(slice(None)), first.best_iteration)

    seconds, model = timed(fit, runs=3)
    found = gain(train, test, model.predict(both[len(train) :]))
    return {"seconds": seconds, "gain": found, "size": 5 * model.num_trees()}


def glum(shared: Path, scratch: Path) -> Figures:
    """On categorical columns, which it holds as codes."""
    from glum import GeneralizedLinearRegressor

    frame = pd.read_parquet(scratch / CLASSED)
    factors = frame.drop(columns=["nclaims", "expo"]).astype("category")
    seconds, model = timed(
        lambda: GeneralizedLinearRegressor(family="poisson", alpha=0, drop_first=True).fit(
            factors, frame["nclaims"] / frame["expo"], sample_weight=frame["expo"]
        )
    )
    return {"seconds": seconds, "aic": _aic(frame, model.predict(factors), len(model.coef_) + 1)}


def statsmodels(shared: Path, scratch: Path) -> Figures:
    """On cells that pandas collapses, which is many times quicker than on the rows."""
    import statsmodels.api as sm

    frame = pd.read_parquet(scratch / CLASSED)
    names = [name for name in frame.columns if name.startswith("factor")]
    frame = frame.astype(dict.fromkeys(names, "category"))

    def matrix(rows: pd.DataFrame) -> Any:
        return sm.add_constant(pd.get_dummies(rows[names], drop_first=True, dtype=float))

    def fit() -> Any:
        cells = frame.groupby(names, observed=True).sum().reset_index()
        return sm.GLM(
            cells["nclaims"], matrix(cells), sm.families.Poisson(), exposure=cells["expo"]
        ).fit()

    seconds, model = timed(fit)
    return {"seconds": seconds, "aic": _aic(frame, model.predict(matrix(frame)), len(model.params))}


def static_panel(shared: Path, scratch: Path) -> Figures:
    """The French panel's GLM without a score, on the rows that the search trains on."""
    import statsmodels.api as sm

    rows = pd.read_csv(shared / "data" / FRENCH_PANEL).query("Year < 2006")
    factors = pd.get_dummies(rows[["Usage", "VehType", "VehPower"]], drop_first=True, dtype=float)
    model = partial(sm.GLM, rows["NbClaim"], sm.add_constant(factors), sm.families.Poisson())
    return {"seconds": timed(lambda: model(exposure=rows["Expo"]).fit(), runs=3)[0]}


if __name__ == "__main__":
    run_case(pygam, superglm, superglm_league, lightgbm, glum, statsmodels, static_panel)
