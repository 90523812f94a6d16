"""What the tariff gives up against the GAM, and its rating tables."""

from app import widgets, working
from app.panels import comparison as comparison_tabs
from app.panels.health import pointer
from pricing_core.facade.charts import percent
from pricing_core.facade.models import Remark, comparison

widgets.heading(
    "GAM vs GLM",
    "How closely the :orange[**GLM tariff**] follows the :blue[**GAM**], and what it charges.",
)
work = working.require_work()
with working.computing(work) as fitted:
    totals = fitted.premium_totals()
    warnings = fitted.warnings()
low, _, high = comparison.difference_quartiles(fitted.compared())

observed = totals["observed"]
noun, total_name = ("losses", "premium") if fitted.quantity == "premium" else ("claims", "claims")
in_money = widgets.money if noun == "losses" else str
widgets.figures(
    (in_money(f"Observed {noun}"), f"{observed:,.0f}", "All of them, large ones included."),
    *(
        (
            in_money(f"{kind} {total_name}"),
            f"{total:,.0f}",
            f"Annual {fitted.quantity} times exposure, added over the portfolio.",
            f"{percent(total / observed, 1)} against observed",
        )
        for kind, total in (("GAM", totals["gam_total"]), ("GLM", totals["glm_total"]))
    ),
    (
        "GLM against GAM",
        f"{percent(1 + low, 1)} to {percent(1 + high, 1)}",
        "The first and third quartile of the relative difference between the two models.",
        "for half of the policies",
    ),
)
pointer(note for note in warnings if not isinstance(note, Remark))
widgets.show_loadings(list(fitted.cover.values())[-1].glm.rating.adjustments)

TABS = {
    "Premiums": comparison_tabs.premiums,
    "Effects": comparison_tabs.effects_of_both,
    "Maps": comparison_tabs.maps_of_both,
    "Differences by factor": comparison_tabs.differences,
    "Rating tables": comparison_tabs.rating_tables,
    "Fit": comparison_tabs.criteria,
}
if not fitted.has_map:
    del TABS["Maps"]
widgets.lazy_tabs(TABS, "comparison_tab", work, fitted)
widgets.next_page("health", "See what to check")
