"""What the claims say should change in the tariff in force, shrunk towards no change.

The tariff is the offset of a shrunken model. If it has a severity of its own, frequency and
severity each get their changes. Otherwise they are those of the capped loss, by a Tweedie model.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pricing_core.classes.rules import Bands, Rule
from pricing_core.in_force.current import Current
from pricing_core.in_force.sheet import model_of, table_of
from pricing_core.models.effects import Effect
from pricing_core.models.fitting import Fit
from pricing_core.shrinkage import priors
from pricing_core.shrinkage.solver import fit_shrunken
from pricing_core.shrinkage.uncertainty import is_proven
from pricing_core.spec import cover_of
from pricing_core.spec.cover import Cover
from pricing_core.stages.cache import Context, stage
from pricing_core.stages.effects import Held, Setup
from pricing_core.stages.model import METHODS, Model
from pricing_core.tariff.comparison import on_shared_classes
from pricing_core.tariff.tables import RatingModel
from pricing_core.terms import Term, parse_terms

POWER = 1.5


def changes_to(current: Current, cover: Cover[Model], *, on_its_classes: bool) -> list[RatingModel]:
    """Models whose product is the change. `cover` gives the terms, controls and families."""
    found, models = [], list(_models(current, cover))
    for model in models:
        if on_its_classes:
            factors = on_shared_classes([current.rating.tables], model.portfolio)
            rules = {factor.factor: factor.rule for factor in factors}
            found.append(_on_classes(model.context, model.setup, rules, len(models)))
            continue
        least, estimates = _hurdle(len(model.terms) * len(models)), model.gam.fit.estimates
        terms = [str(t) for t in model.terms if t in estimates and is_proven(estimates[t], least)]
        found.append(model.with_settings(terms=terms, search_interactions=False).glm.rating)
    return found


def _hurdle(tried: int) -> float:
    """The evidence that a change needs: more, the more factors could have shown one by chance."""
    return 1 + float(np.log(max(tried, 2)))


def _models(current: Current, cover: Cover[Model]) -> Iterator[Model]:
    """The models under the recommended method, on top of the tariff in force."""
    first = next(iter(cover.values()))
    held: dict[str, Held] = {"loss": [(current.rating, 1)]}
    if current.severity and cover.severity:
        parts = [(current.rating, 1), (current.severity, -1)]
        held = {"frequency": parts, "severity": [(current.severity, 1)]}
    sections: dict[str, Any] = {"frequency": {}, "severity": {}, "loss": None}
    for name in held:
        own = [cover[name]] if name in cover else list(cover.values())
        sections[name] = _section(own) | ({"power": POWER} if name == "loss" else {})
    plain = first.spec.model_dump(include={"columns", "claims", "controls"})
    spec = type(first.spec).from_dict(plain | sections | {"method": "recommended"})
    for name in cover_of(spec):
        context = replace(first.context, model=f"{name}_changes")
        yield Model(first.portfolio, spec, name, context, METHODS[spec.method], held=held[name])


def _section(models: Sequence[Model]) -> dict[str, Any]:
    """The main effects of these models, each column once, and any cap that they were given."""
    terms: dict[tuple[str, ...], Term] = {}
    for settings in (model.settings for model in models):
        for term in parse_terms([*(settings.terms or ()), *(settings.candidates or ())]):
            if not term.is_paired:
                terms.setdefault(term.columns, term)
        terms |= {(name,): Term("categorical", (name,)) for name in settings.credibility}
    section: dict[str, Any] = {
        "terms": list(map(str, terms.values())),
        "search_interactions": False,
    }
    if cap := getattr(models[-1].settings, "large_loss_threshold", None):
        section["large_loss_threshold"] = cap
        section |= {"large_losses": "cap"} if len(models) == 1 and models[0].frequency else {}
    return section


@stage("{model}_gam")
def _on_classes(context: Context, setup: Setup, rules: dict[str, Rule], models: int) -> RatingModel:
    """A random effect on each factor's classes. Those without evidence are fitted out again."""
    portfolio, effects = setup.portfolio, dict[str, Effect]()
    for name, rule in rules.items():
        if len(rule.labels) > 1:
            term, levels = Term("categorical", (name,)), rule.assign(portfolio.table)
            ordered = isinstance(rule, Bands)
            effects[name] = priors.levels_effect(
                term, levels, portfolio, setup.response, ordered=ordered
            )
    controls = [
        priors.control(
            priors.levels_effect(Term("unknown", (name,)), levels, portfolio, setup.response)
        )
        for name in setup.controls
        if len((levels := portfolio.table.levels(name)).labels) > 1
    ]

    def fitted() -> Fit:
        return fit_shrunken([*controls, *effects.values()], setup.response)

    estimates, least = fitted().estimates, _hurdle(len(effects) * models)
    effects = {name: e for name, e in effects.items() if is_proven(estimates[e.term], least)}
    estimates = fitted().estimates
    logs = {name: e.block.basis @ estimates[e.term].coefficients for name, e in effects.items()}
    return model_of(
        1.0, [table_of(name, rules[name], np.exp(v).tolist()) for name, v in logs.items()]
    )
