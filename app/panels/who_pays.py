"""How the groups of a column that may not be rated fare, and which factors stand in for it."""

import streamlit as st

from app import widgets
from app.panels.preparation import controls_of, set_controls
from app.work import Work
from pricing_core.facade.charts import review


def who_pays(work: Work) -> None:
    """The groups' premiums over all covers, and the switch to a discrimination-free price."""
    run, controls = work.priced, controls_of(work)
    factors = sorted(
        (f for f in run.portfolio.factors if f.usable), key=lambda f: f.term is not None
    )

    def choose(name: str | None) -> None:
        work.change_all(lambda own: own.spec.replace(review={"who_pays": [name] * bool(name)}))

    row = st.container(horizontal=True, vertical_alignment="bottom")
    name = next(iter(run.compared_groups), None)
    row.selectbox(
        "Groups by",
        list(dict.fromkeys([*(f.column for f in factors), *run.compared_groups])),
        None,
        widgets.labels().name,
        placeholder="A column, such as sex",
        width=260,
        **widgets.bound(f"groups_{work.whole_token}", name, choose),
    )
    if name is None:
        return

    def switch(is_control: bool) -> None:
        others = {column: keys for column, keys in controls.items() if column != name}
        set_controls(work, others | ({name: {}} if is_control else {}))

    row.toggle(
        "Make it a control, priced at the portfolio’s mix",
        help="The discrimination-free price: no factor then takes up this column’s own effect. "
        "Groups still pay for the other risks that they have.",
        **widgets.bound(f"free_{work.whole_token}", name in controls, switch),
    )
    left, right = st.columns(2)
    widgets.table(
        run.groups(name),
        name,
        column_config={
            "level": "Group",
            "exposure": widgets.number("Exposure"),
            "premium": widgets.number("Premium", "%,.2f", "The mean for a year."),
            "gap": widgets.number("Against all", "percent"),
            "loss_ratio": widgets.number(
                "Loss ratio", "percent", "The group’s own losses, projected."
            ),
            "current_premium": widgets.number("Current", "%,.2f"),
            "current_loss_ratio": widgets.number("Current loss ratio", "percent"),
        },
        hide_index=True,
        alt="Premiums and loss ratios by group",
        place=left,
    )
    if len(gaps := run.stand_ins(name)):
        widgets.chart(
            review.stand_ins_chart(widgets.labels().table(gaps), name), "stand_ins", right
        )
        right.caption("What each factor adds to a group’s loss cost, against everybody’s.")
