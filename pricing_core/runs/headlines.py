"""A run's key figures as text, for the workbook, the report and saved versions."""

from pricing_core.models.response import LARGE_LOSSES
from pricing_core.runs.run import Run
from pricing_core.stages.model import METHODS
from pricing_core.stages.tariff_fit import TariffFit

NO_TESTS = (
    "P-values do not apply under the recommended method: its classes are chosen from the claims, "
    "and its relativities are shrunk. Each class has earned its price α instead."
)


def headlines(run: Run) -> dict[str, dict[str, str]]:
    """By heading, each figure's name and its value as text.

    The headings are "Portfolio", "Models" and, if the spec has one, "Commercial tariff".
    """
    fitted = run.fitted
    totals, charged = fitted.portfolio.totals(), fitted.premium_totals()
    names = {
        "rows": "Rows",
        "exposure": "Years of exposure",
        "claims": "Claims",
        "amount": "Losses",
    }
    what = "premium" if fitted.quantity == "premium" else "claims"
    sections = {
        "Portfolio": {names[k]: f"{v:,.0f}" for k, v in totals.items() if v is not None},
        "Models": {"Method": METHODS[fitted.spec.method].title}
        | {
            name.capitalize(): f"{model.settings.family.replace('_', ' ').capitalize()}, "
            f"{model.glm.statistics.edf:,.0f} parameters"
            for name, model in fitted.cover.items()
        }
        | _large_losses(fitted)
        | {f"Total {k.upper()} {what}": f"{charged[f'{k}_total']:,.0f}" for k in ("gam", "glm")},
    }
    if not fitted.is_commercial:
        return sections
    figures, sold = fitted.pricing.figures(), fitted.pricing.commercial
    lines = {
        "Base rate, free": f"{figures['base_free']:,.2f}",
        "Base rate, constrained": f"{figures['base_constrained']:,.2f}",
        "Total before balancing": f"{figures['total_before_balancing']:,.0f}",
        **{f"Loading: {name}": f"× {value:.7f}" for name, value in figures["loadings"].items()},
        "Fixed expense": f"{sold.fixed_expense:,.2f}",
        "Variable expense": f"{sold.variable_expense:.2%}",
        "Profit": f"{sold.profit:.2%}",
        "Minimum premium": f"{sold.minimum_premium:,.2f}" if sold.minimum_premium else "",
        "Rounded to": f"{sold.rounding:g}" if sold.rounding else "",
        "Total premium": f"{figures['total_premium']:,.0f}",
        "Expected loss ratio": f"{figures['loss_ratio']:.2%}",
    }
    return sections | {"Commercial tariff": {name: text for name, text in lines.items() if text}}


def _large_losses(fitted: TariffFit) -> dict[str, str]:
    """The cap on a claim, and the loading that brings back what lies above it."""
    for model in fitted.cover.values():
        cap = model.large_loss_threshold
        if cap and (loading := model.setup.response.loadings.get(LARGE_LOSSES)):
            return {"Large losses": f"Over {cap:,.10g}: loaded × {loading:.4f}"}
    return {}
