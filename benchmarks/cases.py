"""This project's side of each benchmark."""

from pathlib import Path

import numpy as np
import pandas as pd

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
from pricing_core import Spec, demo, fit
from pricing_core.classes.finder import find_classes
from pricing_core.experience.rating import rate_scores
from pricing_core.portfolio.table import Table
from pricing_core.runs.inputs import Inputs
from pricing_core.stages.model import Model
from pricing_core.stages.preparation import prepare
from pricing_core.stages.tariff_fit import TariffFit
from pricing_core.validation.holdout import validate


def frequency_model(frame: pd.DataFrame, spec: Spec) -> Model:
    """A model with nothing remembered, so that checking and coding the columns are timed too."""
    return TariffFit.of(prepare(Table(frame), spec), spec).cover["frequency"]


def paper_spec(shared: Path) -> Spec:
    """The Belgian models of Henckaerts et al. (2018)."""
    return Spec.load(shared / "specs" / "belgium_paper.toml")


def gam(shared: Path, scratch: Path) -> Figures:
    """From a loaded frame to the GAM, with smoothing selection."""
    frame, spec = belgian_frame(shared), paper_spec(shared)
    seconds, fitted = timed(lambda: frequency_model(frame, spec).gam)
    return {"seconds": seconds, "aic": fitted.fit.statistics.aic}


def recommended(shared: Path, scratch: Path) -> Figures:
    """From a loaded frame, with only its roles given, to the frequency tariff and its premiums."""
    train, test = league_parts(shared)
    places = {"territory": "postcode", "longitude": "long", "latitude": "lat"}
    spec = Spec().replace(columns={"exposure": "exposure", "claims": "claims"} | places)
    seconds, fitted = timed(lambda: fit(train, spec), runs=3)
    rates = fitted.tariff.score(test, unseen="base")["glm_frequency"]
    size = fitted.summary["frequency"]["glm"]["parameters"]
    return {"seconds": seconds, "gain": gain(train, test, rates), "size": size}


def glm(shared: Path, scratch: Path) -> Figures:
    """From a frame of classes to the GLM, collapsing included. Leaves that frame for the peers."""
    frame, spec = belgian_frame(shared), paper_spec(shared)
    model = frequency_model(frame, spec)
    table = model.portfolio.table
    classes = {
        f"factor{i}": t.rule.assign(table).codes for i, t in enumerate(model.glm.rating.tables)
    }
    classed = pd.DataFrame(classes).astype("category").join(frame[["nclaims", "expo"]])
    classed.to_parquet(scratch / CLASSED)
    spec = Spec().replace(
        columns={"claims": "nclaims", "exposure": "expo"}, frequency={"terms": list(classes)}
    )

    # Without smooths, the first stage is the GLM.
    seconds, fitted = timed(lambda: frequency_model(classed, spec).gam)
    return {"seconds": seconds, "aic": fitted.fit.statistics.aic}


def rectangles(shared: Path, scratch: Path) -> Figures:
    """The interaction's optimal classes for every α."""
    fitted = frequency_model(belgian_frame(shared), paper_spec(shared)).zoning.gam
    effect = fitted.continuous("interaction")[0]
    estimate = fitted.fit.estimates[effect.term]
    return {
        "seconds": timed(
            lambda: find_classes(effect, estimate, min_share=0.05, steps={}, exposure_of=None)
        )[0]
    }


def search(shared: Path, scratch: Path) -> Figures:
    """All 1,024 frequency models, and then the interactions."""
    frame, spec = belgian_frame(shared), Spec.load(shared / "specs" / "belgium_search.toml")
    seconds, ranking = timed(lambda: frequency_model(frame, spec).search, runs=3)
    assert ranking is not None
    return {"seconds": seconds, "aic": ranking.leaders[0][1].aic}


def score_grid(shared: Path, scratch: Path) -> Figures:
    """From the loaded French panel to the best of all scales."""
    frame, spec = (
        pd.read_csv(shared / "data" / FRENCH_PANEL),
        Spec(method="paper").replace(experience={}),
    )
    return {
        "seconds": timed(
            lambda: rate_scores(prepare(Table(frame), spec), spec), runs=1, warm_up=False
        )[0]
    }


def five_folds(shared: Path, scratch: Path) -> Figures:
    """Five-fold validation of the Belgian models with every measure, and one fit of them."""
    frame = belgian_frame(shared)
    spec = paper_spec(shared).replace(validation={"split": "folds", "challengers": []})
    single, _ = timed(lambda: TariffFit.of(prepare(Table(frame), spec), spec).premiums, runs=3)
    seconds, _ = timed(lambda: validate(prepare(Table(frame), spec), spec).by_model(), runs=3)
    return {"seconds": seconds, "peer": single}


def scoring(shared: Path, scratch: Path) -> Figures:
    """A million loaded policies through a frequency tariff, and through statsmodels' `predict`.

    statsmodels is given each policy's classes as categoricals; the tariff must find them.
    """
    import statsmodels.api as sm
    import statsmodels.formula.api as smf

    frame, spec = belgian_frame(shared), paper_spec(shared).replace(columns={"amount": None})
    tariff = fit(frame, spec).tariff
    assert tariff.frequency is not None
    codes = [table.rule.codes(Table(frame)) for table in tariff.frequency.tables]
    classed = pd.DataFrame(dict(enumerate(codes))).add_prefix("factor").astype("category")
    cells = classed.join(frame[["nclaims", "expo"]]).groupby(list(classed), observed=True).sum()
    theirs = smf.glm(
        "nclaims ~ " + " + ".join(classed.columns),
        cells.reset_index(),
        family=sm.families.Poisson(),
        exposure=cells["expo"].to_numpy(),
    ).fit()
    rows = np.random.default_rng(0).integers(len(frame), size=1_000_000)
    frame, classed = (whole.iloc[rows].reset_index(drop=True) for whole in (frame, classed))
    seconds, prices = timed(lambda: tariff.score(frame))
    peer, predicted = timed(lambda: theirs.predict(classed))
    np.testing.assert_allclose(prices["glm_frequency"], predicted, rtol=1e-6)
    return {"seconds": seconds, "peer": peer}


def reading(shared: Path, scratch: Path) -> Figures:
    """A clean CSV of 1.6 million rows, read and checked; and read by pandas."""
    path = scratch / "clean.csv"
    demo(policies=1_600_000).policies.to_csv(path, index=False)
    theirs, _ = timed(lambda: pd.read_csv(path))
    ours, _ = timed(lambda: Inputs.of(path).prepare(Spec()).all_problems)
    return {"seconds": ours, "peer": theirs}


if __name__ == "__main__":
    run_case(
        gam,
        recommended,
        glm,
        rectangles,
        search,
        score_grid,
        five_folds,
        scoring,
        reading,
    )
