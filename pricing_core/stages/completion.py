"""Fitting a spec to a portfolio: proposing what it leaves out, and checking what it names."""

from typing import Any

from pricing_core.errors import InputError, suggestion
from pricing_core.models.effects import MOST_LEVELS
from pricing_core.portfolio.cells import find_level, is_number
from pricing_core.portfolio.factors import MOST_PROPOSED_LEVELS
from pricing_core.portfolio.leaks import follows_claims, outcome_behind, outcome_columns
from pricing_core.portfolio.panel import score_name
from pricing_core.portfolio.periods import has_years
from pricing_core.spec import Spec, commercial_of, cover_of, with_method
from pricing_core.spec.models import PAPER_CLASS_SHARE, ModelSpec, named_terms
from pricing_core.stages.cache import Context, stage
from pricing_core.stages.effects import is_flat
from pricing_core.stages.portfolio import Portfolio
from pricing_core.terms import Term

FEWEST_UNSHRUNKEN = 200
"""The claims that one of several covers needs for the paper's method to propose factors."""


def complete(context: Context, portfolio: Portfolio, spec: Spec) -> Spec:
    """The spec with the portfolio's roles, and with proposed terms for a model that has none.

    A column, level or term that the portfolio cannot supply is an `InputError`. Nothing is tuned.
    """
    spec = with_data_settings(portfolio, spec)
    if spec.loss is not None and not portfolio.has_amounts:
        raise InputError("A model of the loss needs a column of amounts.")
    if (sold := commercial_of(spec)) is not None:
        if not portfolio.has_amounts:
            raise InputError("A commercial tariff needs a column of amounts.")
        for column in sorted(sold.columns):
            portfolio.table.require(column, " for the commercial tariff")
    spec = _with_year(portfolio, spec)
    for name, settings in cover_of(spec).items():
        if is_flat(portfolio):
            flat: dict[str, Any] = {
                "terms": [],
                "candidates": None,
                "credibility": [],
                "merged": {},
            }
            spec = spec.replace(**{name: flat})
        elif settings.terms is None and settings.candidates is None:
            terms = (
                [] if is_thin(portfolio, spec.method) else proposed_terms(portfolio, settings, spec)
            )
            spec = spec.replace(**{name: {"terms": terms}})
        spec = spec if settings.kind.per_claim else _with_scores(portfolio, spec, name)
        if changes := _by_method(cover_of(spec)[name], spec.method):
            spec = spec.replace(**{name: changes})
        _check_model(context, portfolio, cover_of(spec)[name], spec.method)
    _check_controls(context, portfolio, spec)
    for column in spec.review.who_pays if spec.review else ():
        portfolio.table.require(column, " to compare groups by")
    for column in spec.level_order:
        portfolio.table.require(column, " to set an order of levels for")
    for column, level in spec.base_levels.items():
        portfolio.table.require(column, " to set a base level for")
        if is_number(level) and column not in _categorical(spec):
            continue  # of a continuous factor, the base is the class around this value
        labels = portfolio.whole.table.labels(column)
        if find_level(level, labels) not in labels:
            raise InputError(
                f"The base level {level!r} is not a level of {column!r}. "
                f"{suggestion(level, labels)}"
            )
    return spec


def is_thin(portfolio: Portfolio, method: str) -> bool:
    """Whether it is one of several covers, with too few claims for factors to be proposed."""
    unshrunken = method == "paper" and portfolio.claims.sum() < FEWEST_UNSHRUNKEN
    return is_flat(portfolio) or (portfolio.cover is not None and bool(unshrunken))


def year_to_control(portfolio: Portfolio) -> str | None:
    """The period's column, if it holds several years."""
    name = portfolio.columns.period
    is_few = name and portfolio.table.distinct(name) <= MOST_PROPOSED_LEVELS
    return name if is_few and has_years(portfolio) else None


def _with_year(portfolio: Portfolio, spec: Spec) -> Spec:
    """Where the recommended method proposes the terms, it proposes the year as a control."""
    named = any(s.terms is not None or s.candidates is not None for s in cover_of(spec).values())
    if spec.controls is not None or spec.method == "paper" or named or spec.experience:
        return spec
    year = year_to_control(portfolio.whole)
    return spec.replace(controls={year: {}}) if year else spec


def _check_controls(context: Context, portfolio: Portfolio, spec: Spec) -> None:
    for name, control in (spec.controls or {}).items():
        portfolio.table.require(name, " for a control")
        _check_term(context, portfolio, own := Term("categorical", (name,)), "control")
        labels = portfolio.table.labels(name)
        if len(labels) > MOST_LEVELS:
            raise InputError(
                f"The control {name!r} has {len(labels):,} levels. Derive bands of it."
            )
        if control.at is not None and find_level(control.at, labels) not in labels:
            hint = suggestion(control.at, labels)
            raise InputError(f"The control {name!r} has no level {control.at!r}. {hint}")
        for model, settings in cover_of(spec).items():
            others = [t for t in named_terms(settings) if name in t.columns and t != own]
            if others or name in (*settings.credibility, settings.offset):
                raise InputError(
                    f"{name!r} is a control, which is fitted by its levels alone and is not sold. "
                    f"Take {others[0] if others else 'it'} out of the {model} model."
                )


def proposed_terms(portfolio: Portfolio, settings: ModelSpec, spec: Spec) -> list[str]:
    """The terms for one model of a spec, without its controls and offsets."""
    offsets = (model.offset for model in cover_of(spec).values())
    taken = {*settings.credibility, *(spec.controls or ()), *offsets}
    taken |= {
        n for n, raw in portfolio.table.derived_from.items() if set(raw) <= {*(spec.controls or ())}
    }
    free = (factor for factor in portfolio.factors if factor.column not in taken)
    terms = [term for factor in free if (term := factor.proposal(spec.method))]
    if not settings.kind.per_claim and portfolio.spatial_term:
        terms.append(portfolio.spatial_term)
    return [str(term) for term in terms if str(term) not in (settings.excluded or ())]


def _by_method(settings: ModelSpec, method: str) -> dict[str, object]:
    """The paper's minimum class share, or else credibility as terms: shrinkage gives them that."""
    if method == "paper":
        return {} if settings.min_class_share else {"min_class_share": PAPER_CLASS_SHARE}
    if not settings.credibility:
        return {}
    more = (str(Term("categorical", (column,))) for column in settings.credibility)
    return {"terms": [*(settings.terms or ()), *more], "credibility": []}


def _with_scores(portfolio: Portfolio, spec: Spec, name: str) -> Spec:
    """Add a term for each claim score that the spec does not name.

    Its base is the entry level, and its relativity may not rise with the score.
    """
    if portfolio.scores is None or spec.experience is None:
        return spec
    settings, shape = cover_of(spec)[name], spec.experience.shape
    terms, monotone, bases = list(settings.terms or ()), dict(settings.monotone), {}
    named = {column for term in named_terms(settings) for column in term.columns}
    for product, scale in portfolio.scores.scales.items():
        if (column := score_name(product, portfolio.scores.priced)) not in named:
            terms.append(str(Term("linear" if shape == "linear" else "smooth", (column,))))
            monotone |= {column: "decreasing"} if spec.engine == "native" else {}
            bases[column] = str(scale.entry)
    return spec.replace(base_levels=bases, **{name: {"terms": terms, "monotone": monotone}})


def with_data_settings(portfolio: Portfolio, spec: Spec) -> Spec:
    """The spec with its method stated, and with the roles that the portfolio was read by."""
    joined = portfolio.joined
    found = {"columns": portfolio.columns, "claims": joined and joined.spec}
    return with_method(spec).model_copy(update=found)


@stage("checks", keep=256)
def _leaks(context: Context, portfolio: Portfolio, name: str) -> bool:
    return portfolio.table.checks.leaks != "allow" and follows_claims(portfolio, name)


@stage("checks", keep=256)
def _derived_leak(context: Context, portfolio: Portfolio, name: str) -> str | None:
    whole, table = portfolio.whole, portfolio.table
    return (
        None if table.checks.leaks == "allow" else outcome_behind(whole, table.derived_from[name])
    )


def _of_covers(portfolio: Portfolio) -> set[str]:
    return outcome_columns(portfolio.within[0]) if portfolio.within else set()


def _check_model(context: Context, portfolio: Portfolio, settings: ModelSpec, method: str) -> None:
    name = settings.kind.name
    for term in named_terms(settings):
        if term.kind == "mixed" and method == "paper":
            raise InputError(f'The {name} term {str(term)!r} needs method = "recommended".')
        _check_term(context, portfolio, term, name)
    for column in settings.credibility:
        _check_term(context, portfolio, Term("categorical", (column,)), name)
    if settings.offset:
        _check_term(context, portfolio, Term("categorical", (settings.offset,)), name)
    # Settings may outlive their term, so that a search or a changed mind loses none of them.
    table = portfolio.table
    for column in settings.monotone:
        table.require(column, f" to make monotone in the {name} model")
    for key, classes in settings.classes.items():
        if key in table.names:
            continue
        if not (key.startswith("ti(") or (":" in key and method != "paper")):
            table.require(key, f" to set {name} classes for")
        if (term := Term.parse(key)).key != key:
            raise InputError(f"Under {name}.classes, write {key!r} as {term.key!r}.")
        _check_term(context, portfolio, term, name)
        if classes.cuts is not None or classes.step is not None:
            steps = " Its cuts follow the step of each of its columns." * (method == "paper")
            raise InputError(f"The interaction {key!r} takes an alpha or a count.{steps}")


def _check_term(context: Context, portfolio: Portfolio, term: Term, model: str) -> None:
    table, columns = portfolio.table, portfolio.columns
    covers = portfolio.panel.settings.covers if portfolio.panel else ()
    for name in term.columns:
        table.require(name, f" for the {model} term {str(term)!r}")
        if name in (columns.claims, columns.amount, *covers, *_of_covers(portfolio)):
            raise InputError(f"Column {name!r} is an outcome, so it cannot be a {model} term.")
        if name in table.derived_from and (outcome := _derived_leak(context, portfolio, name)):
            raise InputError(
                f"Column {name!r} is derived from {outcome!r}, so as a {model} term it would leak "
                'the outcome. Leave it out, or set leaks = "allow" under [checks].'
            )
        if term.kind != "spatial" and _leaks(context, portfolio, name):
            raise InputError(
                f"Column {name!r} varies with the claims alone, so as a {model} term it would leak "
                'the outcome. Leave it out, or set leaks = "allow" under [checks].'
            )
        if name not in term.as_levels:
            table.numbers(name)
    if term.kind == "spatial" and (
        portfolio.territories is None or set(term.columns) != set(portfolio.territories.coordinates)
    ):
        raise InputError(
            f"The term {str(term)!r} is a map, so its columns must have the roles longitude "
            "and latitude. For an interaction of two factors, write ti(x, y)."
        )


def _categorical(spec: Spec) -> set[str]:
    """The columns that some model reads as levels."""
    terms = (term for settings in cover_of(spec).values() for term in named_terms(settings))
    return {column for term in terms for column in term.as_levels}
