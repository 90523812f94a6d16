"""The recommended method: every effect is shrunk, and a class must earn its place in deviance."""

from pricing_core.stages.method import ClassMethod, GamMethod, Method, SpatialMethod
from pricing_core.stages.recommended import classes, gam, glm, zones

METHOD = Method(
    "Recommended",
    GamMethod(gam.with_cap, gam.terms_of, gam.fit_gam),
    SpatialMethod(gam.map_effect, zones.zones, zones.zone_scores, zones.partition),
    ClassMethod(classes.classes, glm.final, glm.refine, follows_frequency=True),
)
