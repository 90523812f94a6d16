"""The choices in a tariff that are a person's, and not the method's, in words."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from pricing_core.analysis.choices import usual_alpha
from pricing_core.analysis.rates import MAP
from pricing_core.errors import listing, percent
from pricing_core.portfolio.cells import number_label
from pricing_core.portfolio.problems import CHECKS
from pricing_core.runs.priced import Priced
from pricing_core.spec.commercial import Change
from pricing_core.spec.data import Checks
from pricing_core.spec.labels import Labels
from pricing_core.spec.models import class_spec
from pricing_core.stages.completion import is_thin, proposed_terms
from pricing_core.stages.model import Model
from pricing_core.stages.pricing import Pricing, describe
from pricing_core.terms import parse_terms

_Said = Iterator[tuple[str | None, str]]
"""Each sentence, after the factor that it is about, if any."""


class Judgement(NamedTuple):
    """One choice. A lone cover's name is empty, as is that of a choice for all covers."""

    cover: str
    factor: str | None
    text: str


def judgements(run: Priced) -> list[Judgement]:
    """Those on the prices first, then those on the data, and then those on the models."""
    labels = run.spec.labels
    said = [(n, *s) for n, pricing in run.pricings.items() for s in _on_prices(pricing, labels)]
    said += [("", None, text) for text in _on_data(run)]
    for name, fitted in run.fits.items():
        own = [s for model in fitted.cover.values() for s in _on_model(model, labels)]
        said += [(name, *s) for s in _for_both(own)]
    return [Judgement(name, factor, f"{name}: " * bool(name) + text) for name, factor, text in said]


def change_in_words(change: Change, labels: Labels) -> str:
    """A manual change, with labels for its classes."""

    def said(label: str | None) -> str | None:
        return label and labels.of_class(change.factor, label)

    held = change.relativities and {said(k) or k: v for k, v in change.relativities.items()}
    names = {"relativities": held, "against": said(change.against), "base": said(change.base)}
    return describe(change.model_copy(update=names))


def _for_both(said: list[tuple[str | None, str]]) -> _Said:
    """The same choice in the frequency and the severity is said once."""
    first, second = "In the frequency model,", "In the severity model,"
    for factor, text in said:
        if text.startswith(first) and (factor, text.replace(first, second, 1)) in said:
            yield factor, text.replace(first, "In both models,", 1)
        elif not text.startswith(second) or (factor, text.replace(second, first, 1)) not in said:
            yield factor, text


def _on_prices(pricing: Pricing, labels: Labels) -> _Said:
    for change, row in zip(pricing.changes, pricing.change_log().to_dict("records"), strict=True):
        moves = f"{percent(1 + row['lowest'], 1)} to {percent(1 + row['highest'], 1)}"
        effect = f" Premiums move {moves}." * bool(row["typical"])
        reason = f" Reason: {change.reason.rstrip('.')}." if change.reason else ""
        words = change_in_words(change, labels)
        yield change.factor, f"{labels.name(change.factor)}. {words}.{effect}{reason}"
    if (review := pricing.reviewing).leans_on_current:
        steps = "".join(f", {labels.name(name)} {step:.0%}" for name, step in review.steps.items())
        yield None, f"The rates go {review.step:.0%} of the way from current to indicated{steps}."
    if pricing.trend_factor != 1:
        yield None, f"A trend of {percent(pricing.trend_factor, 1)} in all is added to the losses."
    if (loading := pricing.settings.large_loss_loading) is not None:
        yield None, f"The loading for large losses is set at {loading:.1%}."


def _on_data(run: Priced) -> Iterator[str]:
    spec = run.spec
    if run.tariff.renewal:
        yield "Each policy’s change at renewal is capped."
    if any(fitted.spec.development for fitted in run.fits.values()):
        yield "The claims of immature years are developed to ultimate."
    if spec.rows.keep:
        yield f"Only the rows where {spec.rows.keep} are priced."
    for check, (title, treatments) in CHECKS.items():
        if (chosen := getattr(spec.checks, check)) != getattr(Checks(), check):
            yield f"{title}: {treatments[chosen][0].lower()}{treatments[chosen][1:]}"


def _on_model(model: Model, labels: Labels) -> _Said:
    settings, where, portfolio = model.settings, f"In the {model.name} model,", model.portfolio
    for term in model.sold_effects:
        name, own = labels.name(term.title), class_spec(settings, term.key)
        if own.cuts:
            cuts = ", ".join(map(number_label, own.cuts))
            yield term.title, f"{where} {name} is cut by hand, at {cuts}."
        elif own.count == 1 or own.cuts == ():
            yield term.title, f"{where} {name} is held flat."
        elif own.count:
            yield term.title, f"{where} {name} is given {own.count} classes."
        elif own.alpha is not None:
            yield (
                term.title,
                f"{where} a class of {name} has a price of its own, α = {own.alpha:g}.",
            )
        if direction := settings.monotone.get(term.key):
            never = "falls" if direction == "increasing" else "rises"
            yield term.title, f"{where} {name} never {never}."
    for factor, groups in model.refinements.merged.items():
        for group in groups:
            joined = " + ".join(labels.of_class(factor, label) for label in group)
            yield factor, f"{where} {joined} of {labels.name(factor)} share one rate."
    if settings.candidates is None and not is_thin(portfolio, model.spec.method):
        everything = settings.model_copy(update={"excluded": None})
        used = {name for term in model.terms for name in term.columns}
        proposed = parse_terms(proposed_terms(portfolio, everything, model.spec))
        if unused := [labels.name(t.name) for t in proposed if not used & set(t.columns)]:
            yield None, f"The {model.name} model does not use {listing(unused, most=8)}."
    if settings.zones and model.gam.spatial and not _is_default(model, "zones"):
        yield MAP, f"{where} the number of zones is set at {settings.zones}."
    if settings.alpha is not None and not _is_default(model, "alpha"):
        yield None, f"{where} the price of a class is set at α = {settings.alpha:g}."
    threshold = getattr(settings, "large_loss_threshold", None)
    if (
        threshold
        and threshold != model.with_settings(large_loss_threshold=None).large_loss_threshold
    ):
        yield None, f"A loss counts as large above {labels.money(threshold)}."


def _is_default(model: Model, key: Literal["zones", "alpha"]) -> bool:
    """Whether a stated value is the method's own, as in a resolved spec.

    The paper's method would have to search again to tell, so there it never is.
    """
    if not model.is_shrunken:
        return False
    if key == "alpha":
        return model.settings.alpha == usual_alpha(model)
    return model.zoning.count == model.with_settings(zones=None).zoning.count
