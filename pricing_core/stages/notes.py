"""Warnings about a model, in words."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from pricing_core.errors import count_of, listing, suggestion
from pricing_core.models.effects import CategoricalEffect, ContinuousEffect
from pricing_core.models.families import LARGEST_THETA
from pricing_core.models.response import LARGE_LOSSES, Statistics
from pricing_core.portfolio.cells import find_level
from pricing_core.portfolio.factors import FEW_CLAIMS
from pricing_core.portfolio.problems import Problem
from pricing_core.spec.labels import Labels
from pricing_core.spec.models import ModelSpec, SeveritySpec, class_spec
from pricing_core.stages.completion import is_thin
from pricing_core.stages.model import Model
from pricing_core.stages.portfolio import Portfolio
from pricing_core.stages.refinements import positions
from pricing_core.tariff.tables import RatedClass, rated_classes

_PAPER_KEYS = ("smoothing", "search", "search_criterion", "alpha_by_factor", "alpha_criterion")
FEW_VALUES = 5
OFF_BALANCE = 0.03
GROSS_IMBALANCE = 2.0
"""A tariff whose total is more than this factor off, either way, is refused."""


class Remark(str):
    """A note that asks nothing of the user."""


class Note(str):
    """A warning that knows what it is about."""

    topic: str
    """A key of `runs.health.TOPICS`."""
    factor: str | None
    share: float | None
    """The share of the premium that is at stake, if that can be told."""
    model: str | None


def about(
    text: str,
    topic: str,
    factor: str | None = None,
    share: float | None = None,
    model: str | None = None,
) -> Note:
    """A text as a `Note`."""
    note = Note(text)
    note.topic, note.factor, note.share, note.model = topic, factor, share, model
    return note


def on_problem(problem: Problem) -> str:
    """A problem of the data. Its rows' larger share, of exposure or of losses, is at stake."""
    shares = [share for share in (problem.exposure_share, problem.loss_share) if share is not None]
    if problem.doubt:
        return about(problem.message, "doubt", problem.column, 1.0)
    return about(problem.message, "data", problem.column, max(shares, default=None))


def on_gam(fitted: Model) -> list[str]:
    """Terms that were dropped, levels without a rate of their own, and a failure to converge."""
    model, effects, fit = fitted.name, fitted.gam.effects, fitted.gam.fit
    notes = _on_convergence(f"{model} GAM", fit.statistics)
    if fit.statistics.family.shape == LARGEST_THETA:
        notes.append(Remark("The counts vary no more than Poisson counts, so θ is at its limit."))
    for term in fitted.terms:
        effect = effects.get(term)
        if effect is None:
            notes.append(f"The {model} term {str(term)!r} is left out: it has only one value.")
        elif fitted.is_shrunken:
            continue  # a thin level or a long tail does no harm there
        elif isinstance(effect, CategoricalEffect):
            classes = rated_classes(effect, fit.estimates[term])
            notes += _on_levels(fitted, term.title, classes, expect_aliases=term.kind == "crossed")
        elif term.kind == "smooth" and len(effect.points) < FEW_VALUES:
            notes.append(
                Remark(
                    f"The {model} term {str(term)!r} has only {len(effect.points)} values, so its "
                    "curve has that many functions at most. A categorical term may suit it better."
                )
            )
        elif term.kind == "smooth" and effect.skewed[0]:
            notes.append(
                Remark(
                    f"Column {term.key!r} has a long tail or far outliers (up to "
                    f"{effect.points.max():,.0f}), so the {model} curve is smoothed on its ranks."
                )
            )
        if isinstance(effect, ContinuousEffect) and fit.estimates[term].aliased.any():
            notes.append(
                f"The {model} term {str(term)!r} is collinear with earlier terms, "
                "which carry its linear trend."
            )
    held = {term.key for term, effect in effects.items() if effect.block.direction}
    notes += [
        f"The {model} term {str(term)!r} is not monotone, so it can undo the order of "
        f"{listing(map(repr, sorted(held & set(term.columns))))}."
        for term in effects
        if term.is_paired and held & set(term.columns)
    ]
    keys = _PAPER_KEYS if fitted.is_shrunken else ()
    settings, fields = fitted.settings, ModelSpec.model_fields
    if idle := [key for key in keys if getattr(settings, key) != fields[key].default]:
        notes.append(f"The recommended method does not use {listing(idle)} of the {model} model.")
    if (
        fitted.portfolio.cover is not None
        and not fitted.terms
        and is_thin(fitted.portfolio, fitted.spec.method)
    ):
        notes.append(Remark(f"The {model} is a flat rate, since this cover has few claims."))
    return notes + _on_cap(fitted)


def _on_cap(fitted: Model) -> list[str]:
    """That the cap which the method chose falls mostly on risks that the model can tell.

    The tenth of the claims with the highest expected cost must hold more capped claims than their
    share of the loading, by three standard errors, and so be priced 5% or more too low.
    """
    response, cap = fitted.gam.response, fitted.large_loss_threshold
    is_chosen = (
        fitted.settings.kind.per_claim and not fitted.settings.model_dump()["large_loss_threshold"]
    )
    if not (cap and is_chosen and LARGE_LOSSES in response.loadings):
        return []
    costs, portfolio = fitted.gam_values[response.rows], fitted.portfolio
    capped = (portfolio.amount[response.rows] / response.claims) > cap
    high, loading = costs > np.quantile(costs, 0.9), response.loadings[LARGE_LOSSES]
    paid, had = np.average(high, weights=costs * response.claims), high[capped].mean()
    if not paid or had - paid < 3 * np.sqrt(paid * (1 - paid) / capped.sum()):
        return []
    if (short := 1 - 1 / (1 + (had / paid - 1) * (1 - 1 / loading))) < 0.05:
        return []
    text = (
        f"Claims are capped at {cap:,.10g}. The risks with the dearest tenth of claims have "
        f"{had:.0%} of the capped ones, but pay {paid:.0%} of the loading for them, so they are "
        f"priced about {short:.0%} too low. Raise the large-loss threshold."
    )
    return [about(text, "cap", share=float(short * paid), model=fitted.name)]


def on_zones(fitted: Model) -> list[str]:
    """That there are fewer zones than were asked for."""
    asked, rule = fitted.zoning.count, fitted.zoning.gam.zones
    if rule is None or max(rule.zones) == asked:
        return []
    text = (
        f"The {fitted.name} tariff has {max(rule.zones)} zones instead of {asked}: a zone without "
        "claims, or without an effect of its own, joins its neighbour in rank."
    )
    return [about(text, "classes", "Territory zone", model=fitted.name)]


def on_classes(fitted: Model) -> list[str]:
    """Classes without a rate of their own or optimal only on a grid, and merges not made."""
    if fitted.is_shrunken:
        return _on_earned_classes(fitted) + _on_merges(fitted)
    model, rating = fitted.name, fitted.glm.rating
    specs = {term: class_spec(fitted.settings, term.key) for term in fitted.classing.paths}
    paths = {t: found.path for t, found in fitted.classing.paths.items() if specs[t].cuts is None}
    notes = _on_convergence(f"{model} GLM", fitted.glm.statistics)
    for table in rating.tables:
        if table.by_credibility and not any(line.credibility for line in table.classes):
            notes.append(
                f"The levels of {table.factor!r} differ in {model} by no more than chance, so "
                "they get no credibility and every relativity is 1."
            )
        if table.rule.kind != "categories":  # those are reported with the GAM
            notes += _on_levels(fitted, table.factor, table.classes, expect_aliases=False)
    notes += [
        about(
            f"The {model} term {term.title!r} has {most} classes, fewer than asked for: its values "
            "and the minimum class share allow no more.",
            "classes",
            term.title,
            model=model,
        )
        for term, path in paths.items()
        if (specs[term].count or 0) > (most := len(path.partitions))
    ]
    if titles := [repr(term.title) for term, path in paths.items() if not path.exact]:
        notes.append(
            Remark(
                f"The {model} classes of {listing(titles)} are optimal on a quantile grid of cuts, "
                "since there are too many possible cuts to try them all."
            )
        )
    return notes + _on_merges(fitted)


def _on_earned_classes(fitted: Model) -> list[str]:
    """Factors that earn no class, classes without an estimate, and counts that cannot be had."""
    model, glm = fitted.name, fitted.glm
    notes = _on_convergence(f"{model} GLM", glm.statistics)
    if names := ", ".join(repr(term.name) for term in fitted.left_out):
        notes.append(
            Remark(f"Left out of the {model} tariff, since no class earns its place: {names}.")
        )
    for table in glm.rating.tables:
        aliased = [line for line in table.classes if line.status == "aliased"]
        notes += _on_levels(fitted, table.factor, aliased, expect_aliases=False)
    for term in fitted.classing.losses:
        asked, found = class_spec(fitted.settings, term.key).count, glm.class_count(term)
        if asked not in (None, found):
            text = (
                f"The {model} term {term.title!r} has {count_of(found, 'class', 'classes')} "
                f"instead of {asked}: its values and the minimum class share allow no more."
            )
            notes.append(about(text, "classes", term.title, model=model))
    return notes


def _on_merges(fitted: Model) -> list[str]:
    """Merges of classes that the model lacks, or that hold other risks, as when α or zones move."""
    model, merges = fitted.name, fitted.settings.merged
    labels = {t.factor: t.labels for t in fitted.glm.rating.tables if not t.by_credibility}
    if fitted.is_shrunken:  # a factor may have been merged away, or have left already
        labels = {term.title: rule.labels for term, rule in fitted.glm.rules.items()}
    notes: list[str] = []
    for factor, group in ((factor, group) for factor, groups in merges.items() for group in groups):
        unmade = f"The merge of {listing(map(repr, group))} in {factor!r} is not made: "
        if positions(group, labels.get(factor, ())) is None:
            text = f"{unmade}the {model} model does not have these classes."
            notes.append(about(text, "classes", factor, model=model))
        elif group not in fitted.refinements.merged[factor]:
            text = f"{unmade}in the {model} model they now hold other risks."
            notes.append(about(text, "classes", factor, model=model))
    return notes


def on_labels(labels: Labels, portfolio: Portfolio) -> Iterator[str]:
    """Labels for columns, levels and places that the portfolio lacks."""
    table, places = portfolio.table, portfolio.territories
    for name in dict.fromkeys([*labels.columns, *labels.units, *labels.levels]):
        if name not in table.names:
            yield f"There is no column “{name}” to label. {suggestion(name, table.names)}".strip()
            continue
        known = table.labels(name) if name in labels.levels else ()
        for level in (level for level in labels.levels.get(name, ()) if level not in known):
            hint = suggestion(find_level(level, known), known)
            yield f"Column “{name}” has no level “{level}” to label. {hint}".strip()
    if labels.places and labels.places not in (fields := places.place_names if places else ()):
        hint = suggestion(labels.places, fields)
        yield f"The boundaries have no field “{labels.places}” with names. {hint}".strip()


def on_balance(
    totals: Mapping[str, float], quantity: str, severity: SeveritySpec | None
) -> list[str]:
    """That the tariff's total is off the observed one, if by more than `OFF_BALANCE`."""
    gap = totals["glm_total"] / totals["observed"] - 1
    if abs(gap) <= OFF_BALANCE:
        return []
    side = "above" if gap > 0 else "below"
    observed = "losses" if quantity == "premium" else "claims"
    note = f"The tariff's total {quantity} is {abs(gap):.1%} {side} the observed {observed}."
    return [about(note + imbalance_advice(severity), "balance", share=abs(gap))]


def imbalance_advice(severity: SeveritySpec | None) -> str:
    """A sentence, with a space before it, on the likely cause of a total that is off."""
    if severity is None:
        return " Try fewer terms, or another family."
    if severity.family == "lognormal" and severity.retransform == "normal":
        return " The normal retransformation holds only if log claims are normal; try smearing."
    if severity.large_loss_threshold is None:
        return " A few very large claims can cause this; try a large-loss threshold."
    return " Try a lower large-loss threshold, or fewer severity terms."


def _on_convergence(what: str, statistics: Statistics) -> list[str]:
    if statistics.converged:
        return []
    text = (
        f"The {what} did not converge, so its estimates are unreliable. This is usually a "
        "combination of classes without claims: remove a term, or use fewer classes."
    )
    return [about(text, "model", share=1.0)]


def _on_levels(
    fitted: Model, factor: str, classes: Sequence[RatedClass], *, expect_aliases: bool
) -> list[str]:
    findings = {
        "No claims, so rated as the base level": [c for c in classes if c.status == "no claims"],
        "Rare, so rated as the base level": [c for c in classes if c.status == "rare"],
        "Determined by other terms (aliased), so left at 1": [
            c for c in classes if c.status == "aliased" and not expect_aliases
        ],
        f"Fewer than {FEW_CLAIMS} claims, so unreliable": [
            c for c in classes if c.status == "estimated" and c.claims < FEW_CLAIMS
        ],
    }
    exposure = float(fitted.portfolio.exposure.sum())
    return [
        about(
            f"{finding}: {listing(repr(c.label) for c in found)} of {factor!r} in the "
            f"{fitted.name} model.",
            "thin",
            factor,
            sum(c.exposure for c in found) / exposure,
            fitted.name,
        )
        for finding, found in findings.items()
        if found
    ]
