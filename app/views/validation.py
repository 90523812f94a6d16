"""The tariff against other models, on policies that none of them has seen."""

from collections.abc import Callable

import streamlit as st

from app import validating, widgets, working
from app.panels import validation_settings as settings
from app.panels import validation_tabs as tabs
from app.panels.resampling import profiles, stability
from pricing_core.facade.charts import percent
from pricing_core.facade.checks import IN_SENTENCE
from pricing_core.facade.models import Remark

corner = widgets.heading("Validation", "", room=4)
work = working.require_work(place=corner)
is_sold = validating.settings(work).tariff == "sold"
st.caption(
    "The tariff keeps its cuts and manual changes, gets its relativities again without some "
    "policies, and is judged on those."
    if is_sold
    else "The whole pipeline is fitted and tuned again without some policies, and is judged on "
    "those. Manual changes are left out."
)
found, kept = settings.run(work, corner)
if not kept:
    st.stop()
row = st.container(horizontal=True, vertical_alignment="center")
is_sum = bool(work.cover) and row.toggle("All covers", key="sum", persist_state="session")
if not is_sum and work.cover not in kept:
    st.info("This cover cannot be validated alone. It is in the sum of all covers at a flat rate.")
    widgets.show_notes(kept[""].warnings)
    st.stop()
cover = "" if is_sum else work.cover
evidence, validation = kept[cover], found.get(cover)

quantities = list(evidence.verdicts)
quantity = quantities[-1]
if len(quantities) > 1:
    quantity = row.segmented_control(
        "Quantity",
        quantities,
        default=quantity,
        format_func=str.capitalize,
        required=True,
        label_visibility="collapsed",
        key=f"quantity_{len(quantities)}",
        persist_state="session",
    )
verdict = evidence.verdicts[quantity]
with st.container(border=True):
    st.markdown(f"##### {verdict.text}")
    others = [other for name, other in evidence.verdicts.items() if name != quantity]
    also = [other.text if other.beats_flat else f"**{other.text}**" for other in others]
    st.caption(" ".join([f"Held out: {widgets.plain(evidence.held_out)}.", *also]))

tested = evidence.measures(quantity).query("part == 'test'")
measures = {row["model"]: row for row in tested.to_dict("records")}
ours, best = (measures[key] for key in ("glm", verdict.best))
widgets.figures(
    (
        "Gain kept",
        "–" if verdict.kept is None else f"{verdict.kept:z.0%}",
        "The tariff’s saving in deviance against a flat rate, over that of the best other model.",
        f"of {IN_SENTENCE[verdict.best]}" if verdict.kept is not None else "",
    ),
    (
        "Gini of the tariff",
        f"{ours['gini']:z.1%}",
        tabs.MEASURES["gini"][2],
        f"standard error {ours['gini_std_error']:.1%}",
    ),
    (
        f"Gini of {IN_SENTENCE[verdict.best]}",
        f"{best['gini']:z.1%}",
        "Of the best other model.",
        f"standard error {best['gini_std_error']:.1%}",
    ),
    (
        "Actual against expected",
        percent(1 / (1 - ours["re"]), 1),
        "The total on the test rows. Above 0, the tariff expected too little.",
        "in total",
    ),
)
widgets.show_notes([*evidence.warnings, *map(Remark, evidence.flattered)])
if validation is None:
    tabs.overview(evidence, quantity)
    row = st.container(horizontal=True, vertical_alignment="center")
    if row.button("Run it again", icon=":material/play_arrow:"):
        settings.start(work, validating.WHOLE if evidence.is_challenged else validating.FIRST_LOOK)
    row.caption("This is the saved validation of the present tariff. The details need a new run.")
    st.stop()
TABS: dict[str, Callable[..., None]] = {
    "Overview": lambda *_: tabs.overview(evidence, quantity),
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
widgets.next_page("commercial_tariff", "Make the tariff that is sold")
