"""Another way to make zones and classes needs nothing but the two interfaces."""

from dataclasses import replace

import numpy as np

from pricing_core.classes.rules import Bands, Zones
from pricing_core.stages.gam import refit_with_zones, territory_effects
from pricing_core.stages.glm import fit_glm
from pricing_core.stages.method import Classing, Zoning
from tests.golden import cases
from tests.helpers import fit_of


def dear_and_cheap(context, gam, settings):
    zone = 1 + (territory_effects(context, gam) > 0)
    rule = Zones(territories=gam.setup.portfolio.territories.locator, zones=zone.tolist())
    return Zoning(2, refit_with_zones(context, gam, rule))


def at_the_median(context, gam, settings, tuning, lead):
    table = gam.setup.portfolio.table
    rules = {
        effect.term: Bands(column=effect.term.key, cuts=(np.median(table.values(effect.term.key)),))
        for effect in gam.continuous("smooth")
    }
    return Classing({}, None, {}, fit_glm(context, gam, rules))


def test_another_method_reaches_the_rating_tables_and_shares_the_gam():
    policies, terms = cases.policies(2000), ["s(age)", "s(longitude, latitude)"]
    spec = cases.spec(columns=cases.ROLES | {"territory": "district"}, frequency={"terms": terms})
    usual = fit_of(policies, spec, cases.districts()).cover["frequency"]
    spatial = replace(usual.method.spatial, zones=dear_and_cheap)
    classes = replace(usual.method.classes, classes=at_the_median)
    other = replace(usual, method=replace(usual.method, spatial=spatial, classes=classes))
    ages, zones = other.glm.rating.tables
    assert other.gam is usual.gam
    assert (ages.rule.cuts, zones.labels) == ((policies["age"].median(),), ("Zone 1", "Zone 2"))
    expected = other.glm.rating.expected(usual.portfolio.table) * policies["exposure"]
    young = policies["age"] < ages.rule.cuts[0]
    np.testing.assert_allclose(expected[young].sum(), policies["claims"][young].sum())
