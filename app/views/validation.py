"""The tariff against other models, on policies that none of them has seen."""

import streamlit as st

from app import widgets, working
from app.panels import validation_settings as settings
from app.panels import validation_tabs as tabs
from app.panels.resampling import profiles, stability
from pricing_core.facade.checks import TITLES

corner = widgets.heading(
    "Validation",
    "The whole pipeline is fitted again without some policies, and then judged on them.",
    room=3,
)
work = working.require_work()
found = settings.run(work, corner)
if found is None:
    st.stop()
is_sum = bool(work.cover) and corner.toggle("All covers", key="sum", persist_state="session")
if not is_sum and work.cover not in found:
    st.info("This cover cannot be validated alone. It is in the sum of all covers at a flat rate.")
    widgets.show_notes(found[""].notes)
    st.stop()
validation = found["" if is_sum else work.cover]

quantities = validation.quantities
quantity = quantities[-1]
if len(quantities) > 1:
    quantity = corner.segmented_control(
        "Quantity",
        quantities,
        default=quantity,
        format_func=str.capitalize,
        required=True,
        label_visibility="collapsed",
        key=f"quantity_{len(quantities)}",
        persist_state="session",
    )
verdict = validation.verdicts[quantity]
with st.container(border=True):
    st.markdown(f"##### {verdict.text}")
    others = [other for name, other in validation.verdicts.items() if name != quantity]
    also = [other.text for other in others if other.beats_flat]
    st.caption(" ".join([f"Held out: {widgets.plain(validation.split.description)}.", *also]))
widgets.show_notes(other.text for other in others if not other.beats_flat)

measures = validation.measures.query("part == 'test' and quantity == @quantity").set_index("model")
ours, best = (measures.loc[key] for key in ("glm", verdict.best))
widgets.figures(
    (
        "Gain kept",
        "–" if verdict.kept is None else f"{verdict.kept:.0%}",
        "The tariff’s saving in deviance against a flat rate, over that of the best other model.",
        f"of {TITLES[verdict.best]}" if verdict.kept is not None else "",
    ),
    (
        "Gini of the tariff",
        f"{ours['gini']:.1%}",
        tabs.MEASURES["gini"][2],
        f"standard error {ours['gini_std_error']:.1%}",
    ),
    (
        f"Gini of {TITLES[verdict.best]}",
        f"{best['gini']:.1%}",
        "Of the best other model.",
        f"standard error {best['gini_std_error']:.1%}",
    ),
    ("Total relative error", f"{ours['re']:+.1%}", tabs.MEASURES["re"][2], "of the tariff"),
)
widgets.show_notes(validation.notes)
TABS = {
    "Overview": tabs.overview,
    "Lift": tabs.lift_tab,
    "Ratio Gini": tabs.ratio_gini,
    "Actual against expected": tabs.actual_expected,
    "Challengers": tabs.challengers,
    "By period": tabs.by_period,
    "Profiles": profiles,
    "Stability": stability,
}
if is_sum:  # the others look into one cover's models
    TABS = dict(list(TABS.items())[:3])
widgets.lazy_tabs(TABS, "validation_tab", work, validation, quantity)
widgets.next_page("portfolio_risk", "See the portfolio’s risk")
