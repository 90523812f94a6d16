"""No change to a spec is ever answered with the result of another."""

import types
from dataclasses import replace
from threading import Barrier, Thread
from typing import Annotated, Literal, Union, get_args, get_origin

import numpy as np
import pytest
from pydantic import BaseModel

from pricing_core import InputError, Spec
from pricing_core.memo import lazy
from pricing_core.runs.inputs import Inputs, Manifest
from pricing_core.spec import DATA_SECTIONS
from pricing_core.stages.cache import Cache, Context, stage
from pricing_core.stages.disk_cache import DiskCache
from pricing_core.stages.summary import summarise
from pricing_core.stages.tariff_fit import TariffFit
from tests.golden import cases

MODEL = {
    "terms": ["s(age)", "cover"],
    "classes": {"age": {"step": 15}},
    "monotone": {},
    "alpha": 1,
}
MAPPED = MODEL | {"terms": ["s(age)", "cover", "years_free", "s(longitude, latitude)"], "zones": 4}
SCALE = {"column": "years_free", "rule": "step_back", "adjust": True}
BASE = cases.spec(
    columns=cases.ROLES | {"territory": "district"},
    frequency=MAPPED,
    severity=MODEL | {"family": "lognormal", "large_loss_threshold": 2500},
    commercial={
        "trend": 0.1,
        "fixed_relativities": {"cover": {"A": 1.1}},
        "no_claim_discount": SCALE,
    },
    credibility={"history": [0, 1]},
)
SEARCHING = {"candidates": ["fuel", "s(power)"], "search_criterion": "aic"}
CONTEXTS = {
    **dict.fromkeys(["excluded", "search", "search_criterion", "search_interactions"], SEARCHING),
    "alpha_criterion": {"alpha": None, "classes": {}, "min_class_share": 0.1},
    "class_share_by": {"classes": {}, "min_class_share": 0.15},
    "made_for": {"merged": {"Territory zone": [["Zone 1", "Zone 2"]]}},
}
"""What a model's section must hold for a key to matter."""
YEARLY, TRIANGLE = {2024: 1.1}, {2023: [1, 2], 2024: [1]}
WORDS = {"age": "Age"}
OTHER_VALUES = {
    "format_version": 1,
    "base_levels": {"cover": "C", "age": 70},
    "level_order": {"cover": ["C", "A", "B"]},
    "terms": ["s(power)", "cover", "years_free"],
    "monotone": {"age": "increasing"},
    "candidates": ["s(power)", "fuel"],
    "excluded": ["s(power)"],
    "classes": {"age": {"cuts": [30, 65]}},
    "merged": {"cover": [["B", "C"]]},
    "made_for": {"Territory zone": {"Zone 1": "other risks"}},
    "credibility": ["make"],
    "search": "forward",
    "zone_method": "quantile",
    "alpha": 500,
    "minimum_premium": 500,
    "min_class_share": 0.3,
    "large_loss_threshold": 1200,
    "fixed_relativities": {"cover": {"A": 2}},
    "changes": [{"factor": "age", "remove": True}],
    "column": "cover",
    "levels": ["4", "3", "2", "1", "0"],
    "current_premium": "premium",
    "history": [2],
    "challengers": [],
    "covers": ["x"],
    "other_scores": ["x"],
    "scales": {"x": {"jump": 1, "top": 2, "entry": 1}},
    "encoding": "cp1252",
    "credibility.classes": "cover",
    "offset": "power",
    "controls": {"fuel": {}},
    "derived": {"x": "1"},
    **dict.fromkeys(["development.amounts", "development.claims"], YEARLY),
    **dict.fromkeys(["amount_triangle", "claim_triangle"], TRIANGLE),
    **dict.fromkeys(["trend.frequency", "trend.severity", "trend.loss", "trend.to"], 0.1),
    "review.steps": {"cover": 0.5},
    "who_pays": ["fuel"],
    **dict.fromkeys(["labels.columns", "labels.units", "report.comments"], WORDS),
    "labels.levels": {"cover": {"A": "Basic"}},
}
"""By key or by its whole path, where the key's type does not give a value that matters."""


def plain_type(annotation):
    """Without `| None` and without constraints."""
    while get_origin(annotation) in (Annotated, Union, types.UnionType):
        annotation = get_args(annotation)[0]
    return annotation


def keys(section=Spec, path=()):
    for name, field in section.model_fields.items():
        kind = plain_type(field.annotation)
        if isinstance(kind, type) and issubclass(kind, BaseModel):
            yield from keys(kind, (*path, name))
        else:
            yield pytest.param((*path, name), kind, id=".".join((*path, name)))


def with_value(values, path, value):
    held = value if len(path) == 1 else with_value(values.get(path[0]) or {}, path[1:], value)
    return values | {path[0]: held}


def changed(spec, path, kind):
    """The spec with the first other value for one key that makes a valid spec, or None."""
    given = OTHER_VALUES.get(".".join(path), OTHER_VALUES.get(path[-1]))
    usual = {bool: [True, False], int: [4, 5], float: [0.3, 1.3], str: ["x"]}
    options = get_args(kind) if get_origin(kind) is Literal else usual.get(kind)
    for value in options if given is None else [given]:
        try:
            other = Spec.from_dict(with_value(spec.model_dump(), path, value))
        except InputError:
            continue
        if other != spec:
            return other
    return None


def results(fitted):
    try:
        summary = summarise(fitted) | {"seconds": None}
        return summary, fitted.resolved_spec, fitted.tariff, fitted.premiums.to_numpy().tobytes()
    except InputError as error:
        return str(error)


@pytest.fixture(scope="module")
def portfolio():
    return Inputs.of(cases.policies(1500), cases.districts()).prepare(BASE)


@pytest.fixture(scope="module")
def cache(portfolio, tmp_path_factory):
    cache = Cache(portfolio)
    cache.disk = DiskCache(tmp_path_factory.mktemp("results"), "")
    return cache


DATA = [key for key in keys() if key.values[0][0] in (*DATA_SECTIONS, "experience")]
FITTING = [key for key in keys() if key not in DATA and key.id != "covers"]


@pytest.mark.parametrize(("path", "kind"), FITTING)
def test_every_key_gives_a_fresh_result_from_a_used_cache(portfolio, cache, path, kind):
    base, section = BASE, path[0]
    if section == "loss":
        base = BASE.replace(loss=MAPPED | {"power": 1.5}, commercial={"no_claim_discount": None})
    if section in ("frequency", "severity", "loss"):
        base = base.replace(**{section: CONTEXTS.get(path[1], {})})
    if section == "trend":
        base = BASE.replace(commercial={"trend": 0.0})
    if section == "engine":  # which would take minutes over smooths
        base = BASE.replace(frequency={"terms": ["cover", "years_free"]}, severity={"terms": []})
    if (other := changed(base, path, kind)) is None:
        assert path in [("format_version",), ("loss", "family")]  # these have only one value
        return
    assert not isinstance(results(TariffFit(portfolio, base, cache)), str)
    assert results(TariffFit(portfolio, other, cache)) == results(TariffFit.of(portfolio, other))


@pytest.mark.parametrize(("path", "kind"), DATA)
def test_every_key_about_the_data_moves_a_project_to_another_disk_cache(path, kind):
    """In memory, a cache serves one portfolio alone."""
    paired = {"start": "a", "end": "b", "longitude": "c", "latitude": "d"}
    panel = {"in_tariff": True, "product": None if path[-1] == "covers" else "p"}
    base = BASE.replace(columns=paired, experience=panel, claims={})
    base = base.replace(development={"amount_triangle": TRIANGLE}) if path[-1] == "tail" else base
    of_the_scores_alone = path[-1] in ("shape", "multi_product", "choose_on", "compare_families")
    same = Manifest().digest(changed(base, path, kind)) == Manifest().digest(base)
    assert same == of_the_scores_alone


@pytest.mark.parametrize(
    "keys", [{"claims": "n"}, {"insured": "x"}, {"development": {"amounts": YEARLY}}]
)
def test_so_does_every_key_about_a_covers_data(keys):
    base = Spec(covers={"a": {"amount": "cost"}})
    other = base.replace(covers={"a": {"amount": "cost"} | keys})
    assert Manifest().digest(other) != Manifest().digest(base)


def test_a_cache_refuses_another_portfolio(portfolio, cache):
    with pytest.raises(TypeError, match="cannot be cached"):
        _ = TariffFit(portfolio.take(np.arange(1000)), BASE, cache).tariff


def test_a_stage_runs_once_for_equal_arguments_and_forgets_the_oldest():
    calls = []
    counted = stage("counted", keep=2)(append)
    context = Context(Cache([0]), lambda message, _: calls.append(message))
    for argument in ({"a": 1}, {"a": 1}, {"a": 2}, {"a": "1"}, {"a": 1}):
        counted(context, argument)
    assert calls == ["{'a': 1}", "{'a': 2}", "{'a': '1'}", "{'a': 1}"]


def append(context, argument):
    context.progress(repr(argument), 0)


def test_each_setting_refits_only_the_stages_from_its_own_on(portfolio):
    first = TariffFit.of(portfolio, BASE).cover["frequency"]
    merged, priced, zoned = (
        first.with_settings(**change)
        for change in ({"merged": {"cover": [["B", "C"]]}}, {"alpha": 500}, {"zones": 3})
    )
    assert merged.classing.glm is first.glm is not merged.glm
    assert priced.zoning.gam is first.zoning.gam
    assert priced.glm is not first.glm
    assert zoned.gam is first.gam
    assert zoned.zoning.gam is not first.zoning.gam


def test_taking_rows_leaves_the_portfolio_as_it_was(portfolio):
    rows, claims = np.array([5, 5, 0]), portfolio.claims.copy()
    part = portfolio.take(rows)
    assert part.exposure.tolist() == portfolio.exposure[rows].tolist()
    assert part.table.values("age").tolist() == portfolio.table.values("age")[rows].tolist()
    assert part.territories.codes.tolist() == portfolio.territories.codes[rows].tolist()
    assert (portfolio.claims == claims).all()
    with pytest.raises(AttributeError):
        portfolio.territories = None
    assert replace(portfolio, territories=None).spatial_term is None


def test_one_objects_slow_property_does_not_hold_up_anothers():
    both_inside = Barrier(2, timeout=10)

    class Slow:
        @lazy
        def value(self):
            return both_inside.wait()

    first, second = Slow(), Slow()
    other = Thread(target=lambda: first.value)
    other.start()
    assert second.value in (0, 1)
    other.join()
