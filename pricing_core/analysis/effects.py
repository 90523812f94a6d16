"""A model's effects as tables of relativities, ready to chart: curves, surfaces and classes.

A table of levels has a row for each `level`, with its `relativity`, the 95% interval from `lower`
to `upper`, its `exposure` and its `claims`.

A GLM's relativities are against a base class, whereas a smooth averages 0 on the log scale. To draw
them together, classes are centred: divided by their geometric mean, weighted by the model's rows
(Henckaerts et al. 2018, equation 13).
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pricing_core.analysis.groups import round_edges
from pricing_core.arrays import Floats, totals, with_interval
from pricing_core.classes.rules import Bands, Rectangles
from pricing_core.models.effects import CategoricalEffect, ContinuousEffect
from pricing_core.portfolio.checks import Policies
from pricing_core.stages.gam import Gam
from pricing_core.stages.model import Model
from pricing_core.tariff.tables import RatedClass, rated_classes
from pricing_core.terms import Term


@dataclass(frozen=True)
class Curve:
    """A smooth of one factor, and the exposure to draw under it."""

    name: str
    line: pd.DataFrame
    """By rising `value`: the `relativity`, and its 95% band from `lower` to `upper`."""
    bars: pd.DataFrame
    """A histogram of the factor: the `exposure` from `low` to `high`."""
    view: tuple[float, float]
    """The range that holds nearly all the policies."""
    logarithmic: bool
    """Whether the factor is best drawn on a log axis."""

    def along(self, logs: Floats, errors: Floats) -> "Curve":
        """The curve with this effect, and these standard errors, at the values of its line."""
        relativity, lower, upper = with_interval(logs, errors)
        return replace(self, line=self.line.assign(relativity=relativity, lower=lower, upper=upper))


@dataclass(frozen=True)
class Surface:
    """An interaction, on a grid over the range that holds nearly all the policies."""

    names: tuple[str, ...]
    x: Floats
    y: Floats
    relativity: Floats
    """Of shape (len(y), len(x))."""


def curve(gam: Gam, effect: ContinuousEffect, portfolio: Policies) -> Curve:
    """Evaluate a smooth and its pointwise 95% band, most densely where the policies are."""
    name, estimate = effect.term.columns[0], gam.fit.estimates[effect.term]
    flat = flat_curve(
        portfolio, name, effect.points[:, 0], effect.counts, skewed=any(effect.skewed)
    )
    return flat.along(*estimate.at(effect.basis.evaluate(flat.line[["value"]].to_numpy())))


def flat_curve(
    portfolio: Policies, name: str, points: Floats, counts: Floats, *, skewed: bool
) -> Curve:
    """A factor's axis and exposure, for rising `points` with these `counts`, under a flat line.

    The axis is logarithmic for a skewed, positive factor whose view spans a ratio of over 30.
    """
    view = _view(points, counts, tail=0.02 if skewed and points[0] <= 0 else 0.001)
    logarithmic = bool(skewed and points[0] > 0 and view[1] > 30 * view[0])
    spaced = np.geomspace if logarithmic else np.linspace
    line = pd.DataFrame(
        {"value": np.union1d(spaced(points[0], points[-1], 40), spaced(*view, 120))}
    )

    column = portfolio.table.numbers(name)
    whole = bool((column.values % 1 == 0).all())
    edges = round_edges(*view, 80, whole=whole) - (0.5 if whole else 0.0)
    edges = np.geomspace(*view, 60) if logarithmic else edges
    known = portfolio.exposure if column.unknown is None else portfolio.exposure * ~column.unknown
    by_value = totals(column.codes, len(column.values), known)
    exposure = np.histogram(column.values, bins=edges, weights=by_value)[0]
    bars = pd.DataFrame({"low": edges[:-1], "high": edges[1:], "exposure": exposure})
    return Curve(name, line.assign(relativity=1.0, lower=1.0, upper=1.0), bars, view, logarithmic)


def surface(gam: Gam, effect: ContinuousEffect) -> Surface:
    """Evaluate an interaction on a 40 × 40 grid, without its two main effects."""
    x, y = (
        np.linspace(*_view(values, effect.counts, tail=0.05 if any(effect.skewed) else 0.005), 40)
        for values in effect.points.T
    )
    basis = effect.basis.evaluate(np.column_stack([axis.ravel() for axis in np.meshgrid(x, y)]))
    values = basis @ gam.fit.estimates[effect.term].coefficients
    return Surface(effect.term.columns, x, y, np.exp(values).reshape(len(y), len(x)))


def gam_levels(gam: Gam, effect: CategoricalEffect) -> pd.DataFrame:
    """The table of levels of a GAM's categorical effect, against its base level."""
    return _levels(rated_classes(effect, gam.fit.estimates[effect.term]))


def gam_beside_glm(model: Model, effect: CategoricalEffect) -> pd.DataFrame:
    """The same on the GLM's footing, if that has no base level: at the GLM's mean log level."""
    own, classed = gam_levels(model.gam, effect), glm_levels(model, effect.term)
    if not any(t.is_shrunken and t.factor == effect.term.title for t in model.glm.rating.tables):
        return own
    gaps = np.log(classed["relativity"] / own["relativity"])
    ends = ["relativity", "lower", "upper"]
    own[ends] *= np.exp(np.average(gaps, weights=own["exposure"]))
    return own


def glm_levels(model: Model, term: Term) -> pd.DataFrame:
    """The table of levels of a term in the GLM, against its base class.

    A term that has left the tariff gives one class, "all", with relativity 1.
    """
    rule = model.glm.rules[term]
    for table in model.glm.rating.tables:
        if table.rule == rule:
            return _levels(table.classes)
    exposure = float(model.portfolio.exposure.sum())
    only = RatedClass(
        label="all", relativity=1, std_error=None, status="base", exposure=exposure, claims=0
    )
    return _levels((only,))


def steps(model: Model, effect: ContinuousEffect) -> pd.DataFrame:
    """The centred table of levels of a smooth's bands in the GLM, with edges `low` and `high`.

    The outer edges are the ends of the smooth's range. The class Unknown is left out.
    """
    rule, points = model.glm.rules[effect.term], effect.points[:, 0]
    assert isinstance(rule, Bands)
    frame = glm_levels(model, effect.term).head(len(rule.cuts) + 1)  # without the class Unknown
    band = np.searchsorted(rule.cuts, effect.lowest[:, 0], side="right")
    frame = _centred(frame, np.bincount(band, weights=effect.counts).astype(np.float64))
    return frame.assign(low=[points[0], *rule.cuts], high=[*rule.cuts, points[-1]])


def rectangles(model: Model, effect: ContinuousEffect) -> pd.DataFrame:
    """An interaction's rectangles: the columns of a `Box`, `level` and a centred `relativity`."""
    rule = model.glm.rules[effect.term]
    assert isinstance(rule, Rectangles)
    boxes = pd.DataFrame([rectangle.box for rectangle in rule.rectangles])
    policies = [effect.counts[r.box.holds(*effect.lowest.T)].sum() for r in rule.rectangles]
    lines = glm_levels(model, effect.term).iloc[[r.level for r in rule.rectangles]]
    lines = _centred(lines.reset_index(drop=True), np.array(policies))
    return boxes.assign(level=lines["level"], relativity=lines["relativity"])


def zones(model: Model, *, glm: bool) -> pd.DataFrame:
    """The centred table of levels of the zones, from the GLM or else from the zoned GAM.

    It also has each zone's number of `territories`. The model must have a smooth map.
    """
    assert model.gam.spatial is not None
    gam, term = model.zoning.gam, model.gam.spatial.term
    effect = gam.effects[term]
    assert isinstance(effect, CategoricalEffect)
    assert gam.zones is not None
    frame = glm_levels(model, term) if glm else gam_levels(gam, effect)
    frame = _centred(frame, totals(effect.block.codes, len(frame)))
    return frame.assign(territories=np.bincount(gam.zones.zones, minlength=len(frame) + 1)[1:])


def degrees_of_freedom(gam: Gam) -> pd.DataFrame:
    """Each `term`'s effective degrees of freedom, `edf`, and their limit: its `coefficients`."""
    rows = [(str(term), e.edf, len(e.coefficients)) for term, e in gam.fit.estimates.items()]
    return pd.DataFrame(rows, columns=["term", "edf", "coefficients"])


def _levels(classes: tuple[RatedClass, ...]) -> pd.DataFrame:
    errors = np.array([line.std_error or 0.0 for line in classes])
    relativity, lower, upper = with_interval(np.log([line.relativity for line in classes]), errors)
    return pd.DataFrame(
        {
            "level": [line.label for line in classes],
            "relativity": relativity,
            "lower": lower,
            "upper": upper,
            "exposure": [line.exposure for line in classes],
            "claims": [line.claims for line in classes],
        }
    )


def _centred(levels: pd.DataFrame, policies: Floats) -> pd.DataFrame:
    """Divide a table of levels by its geometric mean relativity, weighted by `policies`."""
    mean = np.exp(np.average(np.log(levels["relativity"]), weights=policies))
    return levels.assign(**{name: levels[name] / mean for name in ("relativity", "lower", "upper")})


def _view(values: Floats, counts: Floats, *, tail: float) -> tuple[float, float]:
    """The range to draw: from the `tail` to the 1 − `tail` quantile of the values, by `counts`.

    An end moves out to the extreme value if that is less than 12% of the range away.
    """
    low, high = np.quantile(values, [tail, 1 - tail], weights=counts, method="inverted_cdf")
    slack = 0.12 * (high - low) or np.inf
    return (
        float(values.min() if low - values.min() < slack else low),
        float(values.max() if values.max() - high < slack else high),
    )
