"""GAMs by pyGAM."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pygam
from pygam.terms import TermList
from scipy import sparse
from scipy.optimize import minimize

from pricing_core.arrays import Floats
from pricing_core.models import families
from pricing_core.models.effects import ContinuousEffect, Effect
from pricing_core.models.fitting import Estimate, Fit, collapse, design_of
from pricing_core.models.reference.glm import reference_glm
from pricing_core.models.reference.limits import cannot, refuse_monotone, refuse_size
from pricing_core.models.reference.splines import as_effects
from pricing_core.models.response import Response
from pricing_core.models.solver import without_estimate

_SPLINES = {"smooth": 10, "interaction": 5, "spatial": 10}
"""By kind of term, the number of P-splines for each of its variables."""
_FAMILIES = {
    families.Poisson: ("poisson", "log"),
    families.QuasiPoisson: ("poisson", "log"),
    families.Gamma: ("gamma", "log"),
    families.Lognormal: ("normal", "identity"),
    families.InverseGaussian: ("inv_gauss", "log"),
}

# pyGAM reports non-convergence only by printing it. Here it is read from its log instead.
pygam.pygam.print = lambda *_: None


class _Solver(pygam.GAM):  # type: ignore[misc]
    """pyGAM, started from the flat rate: its own start regresses on log y, which zeros spoil."""

    level = 0.0

    def _initial_estimate(self, y: Floats, matrix: Any) -> Floats:
        return np.append(self.level, np.zeros(matrix.shape[1] - 1))

    def _estimate_model_statistics(self, *_: object, **__: object) -> None:
        """Skip pyGAM's statistics, which are not needed and take as long as several steps."""


def reference_gam(effects: Sequence[Effect], response: Response) -> tuple[list[Effect], Fit]:
    """Fit a GAM with pyGAM. Returns the effects with its P-splines as their bases, and the fit.

    Counts go in as rates with the exposure as weight: pyGAM's own exposure argument is applied
    twice by its grid search. The intercept's standard error is NaN. A model without smooths is
    fitted by statsmodels.
    """
    smooths = [e for e in effects if isinstance(e, ContinuousEffect) and e.term.kind in _SPLINES]
    if not smooths:
        return list(effects), reference_glm(effects, response)
    _check(effects, smooths, response)
    family, smoothed = response.family, {effect.term for effect in smooths}
    plain = [effect for effect in effects if effect.term not in smoothed]
    cell, blocks, y, weights = collapse([effect.block for effect in (*plain, *smooths)], response)
    design = design_of(blocks[: len(plain)], len(y), response)
    refuse_size(
        len(y), design.width + sum(_SPLINES[e.term.kind] ** len(e.term.columns) for e in smooths)
    )

    # The features are the intercept, dummies and lines, and then each smooth's values.
    kept = ~without_estimate(design, y, weights)
    values = [e.points[block.codes] for e, block in zip(smooths, blocks[len(plain) :], strict=True)]
    features, first = np.hstack([design.dense()[:, kept], *values]), int(kept.sum())
    terms = _terms(smooths, first, np.ones(len(smooths))).compile(features)
    matrix = sparse.csr_array(terms.build_columns(features))
    level = family.link(float(np.average(y, weights=weights)))
    flat = family.dispersion(response.y, response.weights, np.full(len(response), level), 1)
    smoothing = _smoothing(matrix, terms, first, family, (y, weights), level, flat)

    distribution, link = _FAMILIES[type(family)]
    gam = _Solver(
        _terms(smooths, first, smoothing),
        distribution=distribution,
        link=link,
        fit_intercept=False,
        tol=1e-4,
        max_iter=60,
    )
    gam.level = level
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # divergence shows in the result
            gam.fit(features, y, weights=weights)
    except ValueError as error:
        raise cannot(f"this model: pyGAM stopped with “{error}”") from None

    beta, eta = gam.coef_, matrix @ gam.coef_
    gram = _gram(matrix, family.information(weights, eta))
    inverse = _inverse(gram + gam.terms.build_penalties().toarray())
    edf = (inverse * gram).sum(axis=1)
    if family.free:
        family = family.with_best_shape(response.y, response.weights, eta[cell], float(edf.sum()))
    converged = bool(gam.logs_["diffs"][-1] < gam.tol)
    statistics = replace(response, family=family).statistics(
        eta[cell], float(edf.sum()), converged=converged
    )
    covariance = inverse * statistics.dispersion

    fitted, estimates = {effect.term: effect for effect in plain}, {}
    for effect, span in zip(plain, design.slices, strict=True):
        used, at = kept[span], (np.cumsum(kept) - 1)[span]
        spread = covariance[np.ix_(at, at)] * np.outer(used, used)
        estimates[effect.term] = Estimate(beta[at] * used, spread, ~used, float(used.sum()))
    for index, (smooth, at) in enumerate(as_effects(smooths, gam.terms, first), start=first):
        own = float(edf[gam.terms.get_coef_indices(index)].sum())
        fitted[smooth.term] = smooth
        estimates[smooth.term] = Estimate(
            beta[at], covariance[np.ix_(at, at)], np.zeros(len(at), bool), own
        )
    ordered = [fitted[effect.term] for effect in effects]
    rest = eta[cell] - sum(
        (e.block.basis @ estimates[e.term].coefficients)[e.block.codes] for e in ordered
    )
    estimates = {effect.term: estimates[effect.term] for effect in ordered}
    return ordered, Fit(float(rest.mean()), np.nan, estimates, statistics, np.log(smoothing))


def _check(effects: Sequence[Effect], smooths: list[ContinuousEffect], response: Response) -> None:
    """Refuse monotone terms, a family that pyGAM lacks, or an interaction without its curves."""
    refuse_monotone(effects)
    if type(response.family) not in _FAMILIES:
        raise cannot(
            "a negative binomial or Tweedie model with smooths: pyGAM lacks these families"
        )
    curves = {effect.term.key for effect in smooths}
    for effect in smooths:
        if effect.term.kind == "interaction" and not curves >= set(effect.term.columns):
            raise cannot(
                f"{effect.term} without a smooth of each factor: pyGAM's tensor holds both"
            )


def _terms(smooths: list[ContinuousEffect], first: int, smoothing: Floats) -> Any:
    """pyGAM's terms: `first` unpenalised linear ones, then a spline or tensor for each smooth."""
    terms, feature = [pygam.l(column, penalties=None) for column in range(first)], first
    for effect, lam in zip(smooths, smoothing, strict=True):
        size, count = _SPLINES[effect.term.kind], len(effect.term.columns)
        margins = [pygam.s(feature + axis, n_splines=size, lam=lam) for axis in range(count)]
        terms.append(margins[0] if count == 1 else pygam.te(*margins))
        feature += count
    return TermList(*terms)


def _smoothing(
    matrix: Any,
    terms: Any,
    first: int,
    family: families.Family,
    data: tuple[Floats, Floats],
    level: float,
    dispersion: float,
) -> Floats:
    """Each smooth's λ, by UBRE (RSS/φ + 2·EDF) on the working problem around the flat rate.

    `level` is that rate's linear predictor, and `terms` must have been built with every λ at 1. A
    grid of pyGAM fits would take a minute for each point.
    """
    y, weights = data
    eta = np.full(len(y), level)
    newton, residuals, _ = family.working(y, weights, eta)
    gram, score = _gram(matrix, family.information(weights, eta)), matrix.T @ (newton * residuals)
    penalty, owner = terms.build_penalties().toarray(), np.full(len(gram), -1)
    count = len(terms) - first
    for smooth in range(count):
        owner[terms.get_coef_indices(first + smooth)] = smooth
    unit = gram[0, 0] / 1000

    def ubre(logs: Floats) -> float:
        inverse = _inverse(gram + penalty * unit * np.exp(logs)[owner])
        beta = inverse @ score
        return float(beta @ (gram @ beta - 2 * score) / dispersion + 2 * (inverse * gram).sum())

    best = minimize(
        ubre, np.zeros(count), bounds=[(-10, 10)] * count, options={"eps": 1e-3, "ftol": 1e-6}
    )
    return np.asarray(unit * np.exp(best.x))


def _gram(matrix: Any, weights: Floats) -> Floats:
    return np.asarray((matrix.T @ (matrix * weights[:, None])).toarray())


def _inverse(matrix: Floats) -> Floats:
    """The inverse of a penalised XᵀWX, after adding a small ridge.

    Each P-spline can hold a constant, so without the ridge the matrix is singular.
    """
    return np.linalg.inv(matrix + 1e-9 * matrix[0, 0] * np.eye(len(matrix)))
