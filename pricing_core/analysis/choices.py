"""Tables that compare a model's chosen terms, zones and classes with the alternatives."""

from math import inf
from typing import Any

import numpy as np
import pandas as pd

from pricing_core.classes.rectangles import Box, Boxes
from pricing_core.classes.rules import Bands, Rectangles
from pricing_core.classes.zones import ZONE_GRID, ZONE_METHODS, find_zones, homogeneity
from pricing_core.spec.models import PAPER_CLASS_SHARE, RefinementSettings, ZoneMethod
from pricing_core.stages.cache import Context, stage
from pricing_core.stages.gam import Gam
from pricing_core.stages.glm import Glm
from pricing_core.stages.method import best_setting
from pricing_core.stages.model import Model
from pricing_core.stages.recommended.classes import default_alpha
from pricing_core.stages.recommended.gam import information
from pricing_core.stages.recommended.glm import refine
from pricing_core.terms import Term

NEAR_TIE = 2.0
"""A gap in AIC or BIC below which the data do not tell two models apart."""


def leading_models(model: Model) -> pd.DataFrame:
    """The best models of the term search, a row each, with the winner first.

    The columns are the `change` of terms from the winner, the `terms`, the `score` by the search's
    criterion, the `edf`, the score's `gap` to the winner's, and whether that gap is a `near_tie`.
    The model must have had a search.
    """
    assert model.search is not None
    best, rows = model.search.best, []
    for terms, statistics in model.search.leaders:
        changes = [f"+ {term.name}" for term in terms if term not in best]
        changes += [f"− {term.name}" for term in best if term not in terms]
        score = statistics.score(model.settings.search_criterion)
        change = ", ".join(changes) or "The best model"
        rows.append((change, [str(term) for term in terms], score, statistics.edf))
    frame = pd.DataFrame(rows, columns=["change", "terms", "score", "edf"])
    gap = frame["score"] - frame["score"].iloc[0]
    return frame.assign(gap=gap, near_tie=gap < NEAR_TIE)


def zone_homogeneity(model: Model) -> pd.DataFrame:
    """How well each zoning method fits the smooth map, as in Henckaerts et al. (2018), table 2.

    There is a row for each `method` and number of `zones`, with the `GVF` and `TAI` of
    `homogeneity`.
    """
    effect = model.territory_effects
    rows = [
        (label, count, *homogeneity(effect, find_zones(effect, count, method)))
        for method, label in ZONE_METHODS.items()
        for count in ZONE_GRID
    ]
    return pd.DataFrame(rows, columns=["method", "zones", "GVF", "TAI"])


def zones_by_method(model: Model, method: ZoneMethod) -> pd.DataFrame:
    """The zones that a method would draw, with as many zones as the model has.

    There is a row for each territory: its `effect` on the log scale, its `zone`, counted from 1,
    and the `relativity` exp(mean effect of the zone's territories). No GLM is refitted.
    """
    effect = model.territory_effects
    zone = find_zones(effect, model.zoning.count or 2, method) + 1
    frame = pd.DataFrame({"effect": effect, "zone": zone})
    return frame.assign(relativity=np.exp(frame.groupby("zone")["effect"].transform("mean")))


def class_costs(model: Model) -> pd.DataFrame:
    """What each of the spec's choices about classes costs in goodness of fit.

    Each row undoes one `choice`, such as a step or cuts by hand, and refits the GLM. `aic`, `bic`
    and `parameters` are those with the choice less those without it, so a positive score is a worse
    fit. The scores are those of `Statistics.score`, before any merges or credibility.

    The last row undoes every choice at once, and tunes α by AIC. A shrunken model has the scaled
    `deviance` in place of the two scores, and its last row has the default α.
    """
    settings, alpha = model.settings, model.classing.alpha
    classes = settings.model_dump(exclude_none=True)["classes"]
    used = {key for term in model.classing.terms for key in (term.key, *term.columns)}
    words = {
        "alpha": "α = {:g}",
        "count": "{} classes",
        "step": "multiples of {:g}",
        "cuts": "cuts by hand",
    }
    others: dict[str, dict[str, Any]] = {}  # for each choice, the settings that undo it
    for key in (key for key in classes if key in used):
        for field, value in classes[key].items():
            rest = {name: kept for name, kept in classes[key].items() if name != field}
            others[f"{key}: {words[field].format(value)}"] = {"classes": classes | {key: rest}}
    if settings.class_share_by == "exposure":
        others["Class share by exposure"] = {"class_share_by": "policies"}
    if settings.alpha_by_factor:
        others["α tuned for each factor"] = {"alpha_by_factor": False}
    tuned = {"alpha": None, "alpha_criterion": "aic"}
    if alpha != (
        usual_alpha(model) if model.is_shrunken else best_setting(model.alpha_scores(), "aic")
    ):
        others[f"α = {alpha:g}"] = tuned
    plain: dict[str, Any] = {"alpha_by_factor": False, "class_share_by": "policies", "classes": {}}
    if model.is_shrunken:
        plain["min_class_share"] = None
        if settings.min_class_share:
            others[f"Classes of at least {settings.min_class_share:.0%}"] = {
                "min_class_share": None
            }
    others[f"All together, against the {'default' if model.is_shrunken else 'optimum'}"] = (
        tuned | plain
    )
    chosen, rows = model.classing.glm.statistics, []
    for choice, undone in others.items():
        changes = {"alpha": alpha} | undone  # α is held, unless it is the choice
        other = model.with_settings(**changes).classing.glm.statistics
        aic, bic = (chosen.score(name) - other.score(name) for name in ("aic", "bic"))
        deviance = (chosen.deviance - other.deviance) / chosen.dispersion
        rows.append((choice, aic, bic, deviance, round(chosen.edf - other.edf)))
    frame = pd.DataFrame(rows, columns=["choice", "aic", "bic", "deviance", "parameters"])
    return frame.drop(columns=["aic", "bic"] if model.is_shrunken else "deviance")


def usual_alpha(model: Model) -> float:
    """The α that a shrunken model has if its spec gives none."""
    return default_alpha(model.context, model.zoning.gam)


def share_kept(model: Model) -> float:
    """How much of a shrunken GAM's variation its tariff reproduces.

    With Fisher weights, it is 1 − var(η of the GAM − η of the tariff) / var(η of the GAM).
    """
    return _share_kept(model.context, model.zoning.gam, model.classing.glm, model.refinements)


@stage("{model}_kept", keep=256)
def _share_kept(context: Context, gam: Gam, glm: Glm, settings: RefinementSettings) -> float:
    (eta, weights), refined = information(context, gam), refine(context, gam, glm, settings)
    left = eta - refined.fit.linear_predictor(refined.effects, len(eta))
    lost, whole = (float(np.cov(values, aweights=weights)) for values in (left, eta))
    return max(1 - lost / whole, 0.0) if whole > 1e-12 else 1.0


def class_worth(model: Model) -> pd.DataFrame:
    """For each `term` that a shrunken model classes: its `classes`, and what they are worth.

    `worth` is the points of deviance that they save against one class, and `next` what the best
    larger number would save for each further class. `evidence` is as in `Estimate`.
    """
    rows = []
    for term, losses in model.classing.losses.items():
        count = model.glm.class_count(term)
        now = losses[min(count, len(losses)) - 1]
        further = (now - losses[count:]) / np.arange(1, len(losses[count:]) + 1)
        evidence = model.gam.fit.estimates[term].evidence
        rows.append((term.title, count, losses[0] - now, further.max(initial=0), evidence))
    frame = pd.DataFrame(rows, columns=["term", "classes", "worth", "next", "evidence"])
    return frame.replace([np.inf, -np.inf], np.nan).sort_values("worth", ascending=False)


def greedy_tree(model: Model, term: Term) -> tuple[pd.DataFrame, float]:
    """Class a smooth term by a greedy tree, to compare with the tariff's classes.

    The tree may have as many leaves as the tariff has bands or rectangles. Compare Henckaerts et
    al. (2018), figure 9.

    Returns the leaves, with the columns of a `Box`, `level` and `relativity`; and the tree's mean
    squared error against the smooth, divided by that of the tariff's classes.
    """
    smooth, rule = model.classing.paths[term].smooth, model.glm.rules[term]
    if isinstance(rule, Rectangles):
        ours: Boxes = tuple(rectangle.box for rectangle in rule.rectangles)
    else:
        assert isinstance(rule, Bands)
        edges = zip((-inf, *rule.cuts), (*rule.cuts, inf), strict=True)
        ours = tuple(Box(low, high, -inf, inf) for low, high in edges)
    boxes = smooth.greedy_tree(len(ours), model.settings.min_class_share or PAPER_CLASS_SHARE)
    relativity = np.exp([smooth.mean(box) for box in boxes])
    leaves = pd.DataFrame(boxes).assign(level="greedy leaf", relativity=relativity)
    error = (smooth.mean_squared_error(boxes) + 1e-12) / (smooth.mean_squared_error(ours) + 1e-12)
    return leaves, error
