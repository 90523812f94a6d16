"""The tabs of the GAM vs GLM page. Figures and tables are those of Henckaerts et al. (2018)."""

import streamlit as st

from app import widgets
from app.work import Work
from pricing_core.facade.charts import effects as charts
from pricing_core.facade.charts import gallery
from pricing_core.facade.models import CategoricalEffect, TariffFit, comparison, effects
from pricing_core.facade.prices import models_of


def premiums(work: Work, fitted: TariffFit) -> None:
    """The two models' premiums, sorted and as distributions (figure 13)."""
    first, *others = gallery.premium_charts(fitted)
    widgets.chart(first, "sorted")
    for number, (figure, place) in enumerate(zip(others, st.columns(2), strict=True)):
        widgets.chart(figure, f"premiums_{number}", place)


def effects_of_both(work: Work, fitted: TariffFit) -> None:
    """Each smooth beside its classes (figures 10 and 11), and the categorical factors."""
    model = fitted.cover[widgets.choose_model(st.container(), work.model_names)]
    gam, places = model.gam, widgets.grid(3)
    if model.is_shrunken:
        for key, figure in gallery.class_charts(model, with_gam=True).items():
            widgets.chart(figure, f"both_{key}", next(places))
        return
    for effect in gam.continuous("smooth"):
        curve = effects.curve(gam, effect, work.portfolio)
        figure = charts.curve_chart(curve, effects.steps(model, effect))
        widgets.chart(figure, f"both_{effect.term}", next(places))
    for effect in gam.continuous("interaction"):
        surface = effects.surface(gam, effect)
        widgets.chart(charts.surface_chart(surface), f"both_{effect.term}", next(places))
        figure = charts.rectangles_chart(surface, effects.rectangles(model, effect))
        widgets.chart(figure, f"rectangles_{effect.term}", next(places))
    for term, levels in model.sold_effects.items():
        if isinstance(levels, CategoricalEffect) and term in model.glm.rules:
            series = {
                "GAM": effects.gam_levels(gam, levels),
                "GLM": effects.glm_levels(model, term),
            }
            widgets.chart(charts.levels_chart(term.title, series), f"both_{term}", next(places))


def maps_of_both(work: Work, fitted: TariffFit) -> None:
    """The smooth map beside the zones (figure 12)."""
    figures = (
        f for model in fitted.cover.values() for f in gallery.map_charts(model, work.outlines())
    )
    for number, (figure, place) in enumerate(zip(figures, widgets.grid(2), strict=False)):
        widgets.chart(figure, f"both_maps_{number}", place)


def differences(work: Work, fitted: TariffFit) -> None:
    """Where the GLM departs from the GAM, by factor (figure 14)."""
    st.caption(
        "The GLM against the GAM: the mean for each value of a factor, "
        "and two standard deviations either side."
    )
    terms = [term for model in fitted.cover.values() for term in model.gam.effects]
    terms.sort(key=lambda term: term.kind != "smooth")
    names = dict.fromkeys(name for term in terms if term.kind != "spatial" for name in term.columns)
    for name, place in zip(names, widgets.grid(2), strict=False):
        figure = charts.levels_chart(
            name, {"GLM against GAM": comparison.differences_by(fitted, name)}
        )
        widgets.chart(figure, f"difference_{name}", place)


def rating_tables(work: Work, fitted: TariffFit) -> None:
    """The tariff itself."""
    tariff, name = fitted.technical, widgets.choose_model(st.container(), work.model_names)
    rates = {model: rating.base_rate for model, rating in models_of(tariff).items()}
    wording = {
        "frequency": "**{:.4f}** claims a year",
        "severity": "**{:,.2f}** a claim",
        "loss": "**{:,.2f}** a year",
    }
    base = " × ".join(wording[model].format(rate) for model, rate in rates.items())
    if "severity" in rates:
        base += f" = **{rates['frequency'] * rates['severity']:,.2f}** a year"
    st.markdown(f"A policy in every base class: {base}. Multiply by its relativities.")
    tables = tariff.rating_tables()
    widgets.table(
        tables[tables["model"] == name]
        .drop(columns="model")
        .replace({"status": {"estimated": ""}}),
        column_config={
            "factor": "Factor",
            "class": "Class",
            "status": "Note",
            "exposure": widgets.number("Exposure"),
            "claims": widgets.number("Claims"),
            "relativity": widgets.number("Relativity", "%,.4f", "Against the base class."),
            "lower": widgets.number(
                "95% from", "%,.4f", "Given the classes; if shrunken, from the posterior."
            ),
            "upper": widgets.number("95% to", "%,.4f"),
            "coefficient": widgets.number("Coefficient", "%.5f", "The log of the relativity."),
            "std_error": widgets.number("Standard error", "%.5f", "Of the coefficient."),
        },
        hide_index=True,
        height="content",
        placeholder="",
        alt=f"The {name} rating tables",
    )


def criteria(work: Work, fitted: TariffFit) -> None:
    """AIC, BIC and degrees of freedom of every model (table 7)."""
    st.caption(
        "Lower is better. Neither criterion charges the GLM for having chosen its classes and "
        "zones on the same data, so both flatter it."
        + " Nor do they allow for its shrinkage: judge it under Validation."
        * (fitted.spec.method != "paper")
    )
    table = comparison.criteria(fitted)
    widgets.table(
        table.assign(model=table["model"].str.capitalize()),
        column_config={
            "model": "Model",
            "fit": "Fit",
            **widgets.criteria_columns(),
            "edf": widgets.number("Degrees of freedom", "%.1f", widgets.EDF_HELP),
        },
        hide_index=True,
        alt="AIC and BIC of the GAMs and GLMs",
    )
