"""The classes of a shrunken GAM, and their price α."""

from pricing_core.arrays import add_up
from pricing_core.classes.rules import Bands
from pricing_core.shrinkage.classing import Classes, Classifier, Lead
from pricing_core.spec.models import AlphaSettings, ClassSettings
from pricing_core.stages.cache import Context, stage
from pricing_core.stages.gam import Gam
from pricing_core.stages.glm import Glm
from pricing_core.stages.method import Classing
from pricing_core.stages.recommended.gam import information
from pricing_core.stages.recommended.glm import classed_glm

ALPHAS = (0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0, 12.0, 16.0, 25.0, 50.0, 100.0)
"""The prices that the slider offers, in points of scaled deviance."""
LEAST_SHARE = 1 / 4000


@stage("{model}_classes", keep=64)
def default_alpha(context: Context, gam: Gam) -> float:
    """1 point of scaled deviance, or `LEAST_SHARE` of all that the GAM explains if that is more.

    A large portfolio can prove the smallest difference. The share keeps its tariff short.
    """
    eta, weights = information(context, gam)
    mean = eta @ weights / weights.sum()
    share = LEAST_SHARE * add_up(lambda at: weights[at] @ (eta[at] - mean) ** 2, len(eta))
    return max(1.0, float(f"{share:.1g}"))


def classes(
    context: Context, gam: Gam, settings: ClassSettings, tuning: AlphaSettings, lead: Glm | None
) -> Classing:
    """Class every term at the price α. A severity's cuts nest with the frequency's, `lead`."""
    alpha = default_alpha(context, gam) if tuning.alpha is None else tuning.alpha
    found = _classes(context, gam, settings, alpha, _rated(lead) if lead else None)
    losses = {term: found.losses[term] for term in gam.effects if term in found.losses}
    glm = classed_glm(context, gam, found)
    return Classing({}, alpha, {}, glm, losses, found.partitions, found.doubts)


def _rated(glm: Glm) -> Lead:
    columns = {name: () for part in glm.rating.parts for name in part.reads}
    return columns | {
        t.rule.column: t.rule.cuts for t in glm.rating.tables if isinstance(t.rule, Bands)
    }


@stage("{model}_classes", keep=64)
def _classes(
    context: Context,
    gam: Gam,
    settings: ClassSettings,
    alpha: float,
    lead: Lead | None,
) -> Classes:
    context.progress("Finding the classes", 0.0)
    response, by_exposure = gam.response, settings.class_share_by == "exposure"
    sizes = gam.setup.portfolio.exposure[response.rows] if by_exposure else None
    weights = information(context, gam)[1]
    sold = {term: e for term, e in gam.effects.items() if not gam.setup.is_control(term)}
    return Classifier(sold, gam.fit, weights, sizes, settings, lead).classes(alpha)
