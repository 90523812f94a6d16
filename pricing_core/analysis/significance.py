"""Tests on a GLM: analysis of deviance, and all pairwise contrasts of a factor's classes."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import stats
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform

from pricing_core.analysis.held import Held
from pricing_core.arrays import Floats, Indices
from pricing_core.errors import InputError, suggestion
from pricing_core.models.effects import CategoricalEffect
from pricing_core.models.fitting import nested_deviances
from pricing_core.portfolio.cells import UNKNOWN
from pricing_core.stages.cache import Context, stage
from pricing_core.stages.glm import solve
from pricing_core.stages.model import Model
from pricing_core.stages.refinements import Refined

LEVEL = 0.05
MOST_EXACT = 40
"""With more classes than this, p-values are adjusted by Šidák's bound."""
_DRAWS = 2**16
_COLUMNS = ["test", "term", "df", "deviance", "residual_df", "residual_deviance"]


def analysis_of_deviance(model: Model) -> pd.DataFrame:
    """The GLM's analysis of deviance, with a row for each `test` and `term`.

    The test "sequential" adds the terms in turn, from the intercept alone. "drop-one" takes each
    out of the whole GLM. `deviance` and `df` are what the term accounts for, and
    `residual_deviance` and `residual_df` what the refitted model leaves.

    As in R, `p_value` refers deviance / the whole GLM's dispersion to a χ² law with `df` degrees of
    freedom. The family's shape is held at the whole GLM's in every refit.

    That law does not hold for shrunken relativities on classes that the claims chose. Such a model
    has one test, "held", without a p-value: each term is made flat, and the others are held.
    """
    if model.is_shrunken:
        return _held_deviances(model.refined)
    return _deviances(model.context, model.refined, model.spec.engine)


def _held_deviances(refined: Refined) -> pd.DataFrame:
    held, whole, rows = Held(refined), refined.fit.statistics, []
    for effect in refined.effects:
        df = round(refined.fit.estimates[effect.term].edf)
        cost = held.cost(effect, np.zeros(len(effect.block.basis)))
        left = whole.rows - round(whole.edf) + df, whole.deviance + cost
        rows.append(("held", effect.term.title, df, cost, *left))
    return pd.DataFrame(rows, columns=_COLUMNS).assign(p_value=np.nan)


@stage("tests")
def _deviances(context: Context, refined: Refined, engine: str) -> pd.DataFrame:
    whole, effects = refined.fit.statistics, refined.effects
    response = replace(refined.response, family=replace(whole.family, free=False))

    is_quick = engine == "native" and whole.family.collapses
    nested = nested_deviances(effects, response, refined.fit) if is_quick else None

    def fitted(kept: Sequence[int]) -> tuple[float, int]:
        if nested:
            deviance, edf = nested(kept)
            return deviance, round(edf)
        statistics = solve([effects[at] for at in kept], response, engine).statistics
        return statistics.deviance, round(statistics.edf)

    growing = []
    for count in range(len(effects) + 1):
        context.progress(f"Testing the {context.model} terms", count / (len(effects) + 1))
        growing.append(fitted(range(count)))
    rows = [("sequential", "(none)", 0, np.nan, len(response) - 1, growing[0][0])]
    for effect, (before, after) in zip(effects, pairwise(growing), strict=True):
        gained = after[1] - before[1], max(before[0] - after[0], 0)
        rows.append(("sequential", effect.term.title, *gained, len(response) - after[1], after[0]))
    for at, effect in enumerate(effects):
        left, size = fitted([other for other in range(len(effects)) if other != at])
        lost = growing[-1][1] - size, max(left - growing[-1][0], 0)
        rows.append(("drop-one", effect.term.title, *lost, len(response) - size, left))
    frame = pd.DataFrame(rows, columns=_COLUMNS)
    scaled, df = frame["deviance"] / whole.dispersion, frame["df"].where(frame["df"] > 0)
    return frame.assign(p_value=stats.chi2.sf(scaled, df))


def comparable(model: Model) -> dict[str, CategoricalEffect]:
    """The GLM's factors that have classes to compare, by name: none, if it is shrunken."""
    if model.is_shrunken:
        return {}
    effects = (e for e in model.refined.effects if isinstance(e, CategoricalEffect))
    return {effect.term.title: effect for effect in effects if len(effect.estimated)}


def contrasts(model: Model, factor: str) -> pd.DataFrame:
    """Test each `class` of a factor `against` each other one. Merged classes count as one.

    `estimate` is the difference of their log relativities, with its `std_error`, `z` and two-sided
    normal `p_value`. `adjusted` is the single-step p-value of Hothorn, Bretz and Westfall (2008):
    the chance that the largest |z| of all m pairs is as large, if no classes differ.

    That chance is simulated. Far in the tail, and for more than `MOST_EXACT` classes, Šidák's bound
    1 − (1 − p)^m takes its place.
    """
    labels, values, covariance = _distinct_classes(model, factor)
    against, one = np.triu_indices(len(labels), 1)
    variance = np.diag(covariance)
    error = np.sqrt(variance[one] + variance[against] - 2 * covariance[one, against])
    estimate = values[one] - values[against]
    z = np.abs(estimate / error)
    plain = 2 * stats.norm.sf(z)
    adjusted = -np.expm1(len(z) * np.log1p(-np.minimum(plain, 1 - 1e-16)))
    if 2 < len(labels) <= MOST_EXACT:
        beyond = _share_beyond(z, covariance, one, against, error)
        # Far in the tail there are too few draws, and Šidák's bound is close.
        adjusted = np.where(beyond * _DRAWS < 50, adjusted, np.clip(beyond, plain, adjusted))
    names = np.array([" + ".join(group) for group in labels])
    return pd.DataFrame(
        {
            "class": names[one],
            "against": names[against],
            "estimate": estimate,
            "std_error": error,
            "z": estimate / error,
            "p_value": plain,
            "adjusted": adjusted,
        }
    )


def suggested_merges(model: Model, factor: str) -> list[tuple[tuple[str, ...], float]]:
    """Groups of a factor's classes in which no two differ at the 5% level, by adjusted p-value.

    Each is given as its labels and its lowest p-value, and the highest of those comes first. The
    most alike classes join first. Bands, zones and monotone levels join only their neighbours, and
    the class Unknown joins none.
    """
    labels = _distinct_classes(model, factor)[0]
    effect, alike = comparable(model)[factor], squareform(contrasts(model, factor)["adjusted"])
    np.fill_diagonal(alike, 1)
    known = [at for at, group in enumerate(labels) if UNKNOWN not in group]
    if len(known) < 2:
        return []
    if effect.term.kind in ("smooth", "spatial") or effect.block.direction:
        known.sort(key=lambda at: effect.levels.labels.index(labels[at][0]))
        groups = [[at] for at in known]
        while len(groups) > 1:
            joint = [alike[np.ix_(left, right)].min() for left, right in pairwise(groups)]
            if joint[best := int(np.argmax(joint))] <= LEVEL:
                break
            groups[best : best + 2] = [groups[best] + groups[best + 1]]
    else:
        tree = linkage(squareform(1 - alike[np.ix_(known, known)]), "complete")
        cluster = fcluster(tree, 1 - LEVEL, "distance")
        groups = [np.array(known)[cluster == number].tolist() for number in np.unique(cluster)]
    order = effect.levels.labels.index
    found = []
    for group in groups:
        if len(group) > 1:
            names = sorted((label for at in group for label in labels[at]), key=order)
            found.append((tuple(names), float(alike[np.ix_(group, group)].min())))
    return sorted(found, key=lambda merge: -merge[1])


def _distinct_classes(model: Model, factor: str) -> tuple[list[list[str]], Floats, Floats]:
    """The labels, log relativities and covariance of the classes that can be told apart.

    The base comes first, and then each class with an estimate of its own. A class has a list of
    labels, since it may be merged from several.
    """
    effects = comparable(model)
    if factor not in effects:
        raise InputError(
            f"The {model.name} GLM has no classes of {factor!r} to compare. "
            f"{suggestion(factor, effects)}"
        )
    effect = effects[factor]
    estimate = model.refined.fit.estimates[effect.term]
    levels = [effect.base, *np.sort(effect.estimated[~estimate.aliased])]
    together = {level: sorted(group) for group in effect.merged for level in group}
    labels = [[effect.levels.labels[at] for at in together.get(one, [one])] for one in levels]
    rows = effect.block.basis[levels]
    return labels, rows @ estimate.coefficients, rows @ estimate.covariance @ rows.T


def _share_beyond(
    z: Floats, covariance: Floats, one: Indices, against: Indices, error: Floats
) -> Floats:
    """For each z, the chance that the largest |z| of all pairs reaches it if no classes differ.

    A pair is `one` less `against`, with the standard `error`. The draws are seeded and
    quasi-random.
    """
    draws = np.zeros((len(covariance), _DRAWS))  # the base's row stays 0
    normal = stats.qmc.MultivariateNormalQMC(np.zeros(len(draws) - 1), rng=0).random(_DRAWS)
    draws[1:] = np.linalg.cholesky(covariance[1:, 1:]) @ normal.T
    largest = np.zeros(_DRAWS)
    for first, second, spread in zip(one, against, error, strict=True):
        np.maximum(largest, np.abs(draws[first] - draws[second]) / spread, out=largest)
    return np.asarray(1 - np.searchsorted(np.sort(largest), z) / _DRAWS)
