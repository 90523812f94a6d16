"""A run's key figures as text, for the workbook, the report and saved versions."""

from pricing_core.errors import percent
from pricing_core.models.response import LARGE_LOSSES
from pricing_core.runs.priced import Priced
from pricing_core.stages.model import METHODS
from pricing_core.stages.tariff_fit import TariffFit
from pricing_core.tariff.commercial import Expenses

NO_TESTS = (
    "P-values do not apply under the recommended method: its classes are chosen from the claims, "
    "and its relativities are shrunk. Each class has earned its price α instead."
)


def headlines(run: Priced) -> dict[str, dict[str, str]]:
    """By heading, each figure's name and its value as text.

    The headings are "Portfolio", "Models" and, if the spec has them, "Commercial tariff" and
    "Indication".
    """
    portfolio, lone = run.portfolio, run.fits.get("")
    exposure = "Exposure" if portfolio.columns.exposure_unit == "units" else "Years of exposure"
    names = {"rows": "Rows", "exposure": exposure, "claims": "Claims", "amount": "Losses"}
    sections = {
        "Portfolio": {names[k]: f"{v:,.0f}" for k, v in portfolio.totals().items() if v is not None}
        | ({"Currency": currency} if (currency := run.spec.labels.currency) else {}),
        "Models": {"Method": METHODS[run.spec.method].title}
        | (_models(lone) if lone else _covers(run)),
    }
    if run.price_name == "commercial_premium":
        income = float(run.sold.premiums @ portfolio.exposure)
        lines = (_table(lone) if lone else {}) | _expenses(run.expenses)
        lines["Total premium"] = f"{income:,.0f}"
        lines["Expected loss ratio"] = f"{run.sold.expected_losses / income:.2%}"
        sections["Commercial tariff"] = {name: text for name, text in lines.items() if text}
    if run.is_review and portfolio.has_amounts:
        sections["Indication"] = _indication(run)
    return sections


def _models(fitted: TariffFit) -> dict[str, str]:
    charged, what = fitted.premium_totals(), "premium" if fitted.quantity == "premium" else "claims"
    sizes = {
        name.capitalize(): f"{model.settings.family.replace('_', ' ').capitalize()}, "
        f"{model.glm.statistics.edf:,.0f} parameters"
        for name, model in fitted.cover.items()
    }
    totals = {f"Total {k.upper()} {what}": f"{charged[f'{k}_total']:,.0f}" for k in ("gam", "glm")}
    return sizes | _large_losses(fitted) | totals


def _covers(run: Priced) -> dict[str, str]:
    sizes = {n: sum(m.glm.statistics.edf for m in f.cover.values()) for n, f in run.fits.items()}
    return {f"Cover: {name}": f"{size:,.0f} parameters" for name, size in sizes.items()}


def _table(fitted: TariffFit) -> dict[str, str]:
    figures = fitted.pricing.figures()
    return {
        "Base rate, before manual changes": f"{figures['base_free']:,.2f}",
        "Base rate, as sold": f"{figures['base_constrained']:,.2f}",
        "Total before balancing": f"{figures['total_before_balancing']:,.0f}",
        **{f"Loading: {name}": f"× {value:.7f}" for name, value in figures["loadings"].items()},
    }


def _expenses(sold: Expenses) -> dict[str, str]:
    return {
        "Fixed expense": f"{sold.fixed_expense:,.2f}",
        "Variable expense": f"{sold.variable_expense:.2%}",
        "Profit": f"{sold.profit:.2%}",
        "Minimum premium": f"{sold.minimum_premium:,.2f}" if sold.minimum_premium else "",
        "Rounded to": f"{sold.rounding:g}" if sold.rounding else "",
    }


def _indication(run: Priced) -> dict[str, str]:
    total = run.indications[""]
    lines = {
        "Projected losses": f"{total.projected:,.0f}",
        "Premium needed": f"{total.needed:,.0f}",
    }
    lines |= {"Premium at current rates": f"{total.current:,.0f}"} if total.current else {}
    for name, own in run.indications.items():
        if (change := own.figures()["change"]) is not None:
            lines["Change needed" + f": {name}" * bool(name)] = percent(1 + change, 1)
    return lines


def _large_losses(fitted: TariffFit) -> dict[str, str]:
    """The cap on a claim, and the loading that brings back what lies above it."""
    for model in fitted.cover.values():
        cap = model.large_loss_threshold
        if cap and (loading := model.setup.response.loadings.get(LARGE_LOSSES)):
            return {"Large losses": f"Over {cap:,.10g}: loaded × {loading:.4f}"}
    return {}
