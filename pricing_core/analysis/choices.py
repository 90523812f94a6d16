"""What a modelling choice was up against: other terms, other zones and other classes."""

from math import inf
from typing import Any

import numpy as np
import pandas as pd

from pricing_core.classes.rectangles import Box, Boxes
from pricing_core.classes.rules import Bands, Rectangles
from pricing_core.classes.zones import ZONE_GRID, ZONE_METHODS, find_zones, homogeneity
from pricing_core.spec.models import ZoneMethod
from pricing_core.stages.method import best_setting
from pricing_core.stages.model import Model
from pricing_core.terms import Term

NEAR_TIE = 2.0
"""A gap in AIC or BIC below which the data do not tell two models apart."""


def leading_models(model: Model) -> pd.DataFrame:
    """The search's best models, each as its change from the winner and its gap to it."""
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
    """GVF and TAI of each method for each number of zones: the paper's table 2."""
    effect = model.territory_effects
    rows = [
        (label, count, *homogeneity(effect, find_zones(effect, count, method)))
        for method, label in ZONE_METHODS.items()
        for count in ZONE_GRID
    ]
    return pd.DataFrame(rows, columns=["method", "zones", "GVF", "TAI"])


def zones_by_method(model: Model, method: ZoneMethod) -> pd.DataFrame:
    """Each territory's `effect`, `zone` from 1, and its zone's mean effect as a `relativity`."""
    effect = model.territory_effects
    zone = find_zones(effect, model.zoning.count or 2, method) + 1
    frame = pd.DataFrame({"effect": effect, "zone": zone})
    return frame.assign(relativity=np.exp(frame.groupby("zone")["effect"].transform("mean")))


def class_costs(model: Model) -> pd.DataFrame:
    """For each choice about classes, the GLM's AIC and BIC less those without that one choice.

    The last row is the whole tariff against the one with no such choice and a tuned α.
    """
    settings, alpha = model.settings, model.classing.alpha
    classes = settings.model_dump(exclude_none=True)["classes"]
    used = {key for term in model.classing.paths for key in (term.key, *term.columns)}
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
    if alpha != best_setting(model.alpha_scores(), "aic"):
        others[f"α = {alpha:g}"] = tuned
    plain: dict[str, Any] = {"alpha_by_factor": False, "class_share_by": "policies", "classes": {}}
    others["All together, against the optimum"] = tuned | plain
    chosen, rows = model.classing.glm.statistics, []
    for choice, undone in others.items():
        changes = {"alpha": alpha} | undone  # α is held, unless it is the choice
        other = model.with_settings(**changes).classing.glm.statistics
        aic, bic = (chosen.score(name) - other.score(name) for name in ("aic", "bic"))
        rows.append((choice, aic, bic, round(chosen.edf - other.edf)))
    return pd.DataFrame(rows, columns=["choice", "aic", "bic", "parameters"])


def greedy_tree(model: Model, term: Term) -> tuple[pd.DataFrame, float]:
    """A greedy tree with as many leaves as the tariff has (figure 9), and its relative error.

    Returns the leaves' edges and mean relativities, and their MSE over the tariff's.
    """
    smooth, rule = model.classing.paths[term].smooth, model.glm.rules[term]
    if isinstance(rule, Rectangles):
        ours: Boxes = tuple(rectangle.box for rectangle in rule.rectangles)
    else:
        assert isinstance(rule, Bands)
        edges = zip((-inf, *rule.cuts), (*rule.cuts, inf), strict=True)
        ours = tuple(Box(low, high, -inf, inf) for low, high in edges)
    boxes = smooth.greedy_tree(len(ours), model.settings.min_class_share)
    relativity = np.exp([smooth.mean(box) for box in boxes])
    leaves = pd.DataFrame(boxes).assign(level="greedy leaf", relativity=relativity)
    error = (smooth.mean_squared_error(boxes) + 1e-12) / (smooth.mean_squared_error(ours) + 1e-12)
    return leaves, error
