"""The report's appendices. Each private function builds one `Section`."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from pricing_core.charts import commercial as commercial_charts
from pricing_core.charts import gallery
from pricing_core.charts import validation as validation_charts
from pricing_core.charts.experience import score_chart
from pricing_core.export import review_sections as review
from pricing_core.export.sections import Section
from pricing_core.runs.covers import Covers
from pricing_core.runs.headlines import NO_TESTS
from pricing_core.runs.health import Finding
from pricing_core.runs.judgements import Judgement, change_in_words
from pricing_core.runs.priced import Priced
from pricing_core.runs.run import Run
from pricing_core.validation.compared import TITLES


def appendices(
    run: Priced, findings: Sequence[Finding], judged: Sequence[Judgement]
) -> list[Section]:
    """In order. Those that have nothing to say about this run are empty."""
    sections = [_findings(run, findings), _judgements(judged), _impact(run), review.indication(run)]
    sections += [review.covers(run), _validation(run, ""), review.who_pays(run), _data(run)]
    assert isinstance(run, Covers | Run)
    for name, own in (run.runs if isinstance(run, Covers) else {"": run}).items():
        parts = [review.years(run, own.fitted), *(_model(own, model) for model in own.fitted.cover)]
        parts += [_against_the_gam(own), *[_validation(run, name)] * bool(name), _scores(own)]
        parts += [review.in_force(run, own.fitted), _changes(own)]
        sections += [replace(s, title=f"{name}: " * bool(name) + s.title) for s in parts]
    return sections


def _findings(run: Priced, findings: Sequence[Finding]) -> Section:
    """The whole health list."""
    section = Section("Reservations")
    rows = [(f"{f.topic.title}. {f.text}", f.at_stake, f.share) for f in findings]
    unit = run.spec.labels.in_money("At stake") if run.portfolio.has_amounts else "Claims at stake"
    columns = {"text": ("", ""), "at_stake": (unit, ",.0f"), "share": ("Share", ".1%")}
    if rows:
        section.table("", pd.DataFrame(rows, columns=list(columns)), columns)
    return section


def _judgements(judged: Sequence[Judgement]) -> Section:
    section = Section("Judgements")
    for judgement in judged:
        section.text(judgement.text)
    return section


def _data(run: Priced) -> Section:
    """The rows, exposure, claims and amounts at each step from the files to the portfolio."""
    section, portfolio = Section("Data"), run.portfolio
    accounts = {"From the file to the priced portfolio": portfolio.account}
    accounts |= {"The claims table": portfolio.joined.account} if portfolio.joined else {}
    for title, account in accounts.items():
        columns = {name: (name.capitalize(), ",.0f") for name in account.columns[1:]}
        section.table(title, account, {account.columns[0]: ("", ""), **columns})
    if expressions := portfolio.derived.columns:
        lines = pd.DataFrame({"name": list(expressions), "text": list(expressions.values())})
        section.table("Derived columns and conditions", lines, {"name": ("", ""), "text": ("", "")})
    for name, control in (next(iter(run.fits.values())).completed_spec.controls or {}).items():
        level = "the portfolio's mix" if control.at is None else control.at
        section.text(f"{name!r} is a control: it is fitted and not sold, and priced at {level}.")
    return section


def _model(run: Run, name: str) -> Section:
    """What each term of one model explains, and the method's remarks on it."""
    section, model = Section(f"{name.capitalize()} model"), run.fitted.cover[name]
    if run.fitted.pricing.reviewing.leans_on_current:
        section.text("This is the fresh fit. The tariff that is sold starts from the one in force.")
    tests = run.tables["analysis_of_deviance"]()
    tests = tests[(tests["model"] == model.name) & (tests["test"] != "sequential")]
    columns = {"term": ("Term", ""), "df": ("Parameters", ",.0f"), "deviance": ("Deviance", ",.1f")}
    if len(tests) and model.is_shrunken:
        section.table("Each term made flat in turn, with the others held", tests, columns)
        section.text(NO_TESTS)
    elif len(tests):
        columns |= {"p_value": ("p-value", ".4f")}
        section.table("Each term left out in turn, given the classes", tests, columns)
    for remark in run.remarks(name):
        section.text(remark)
    return section


def _validation(run: Priced, cover: str) -> Section:
    """The verdicts, measures and charts on held-out rows, of one cover or of the whole."""
    section = Section("Validation")
    if (found := run.evidence.get(cover)) is None:
        return section
    how = "as it is sold" if found.as_sold else "from the start"
    section.text(f"The tariff was fitted again {how}, holding out {found.held_out}.")
    for text in (*(v.text for v in found.verdicts.values()), *found.warnings, *found.flattered):
        section.text(text)
    columns = {"model": ("Model", ""), "part": ("Rows", ""), "deviance": ("Deviance", ",.5f")}
    columns |= {name: (name.upper(), ",.5g") for name in ("rmse", "mae")}
    columns |= {"re": ("Total error", "+.1%")}
    columns |= {"gini": ("Gini", ".1%"), "gini_std_error": ("±", ".1%")}
    columns |= {name: (name.upper(), ".2%") for name in ("abc", "icc")}
    for quantity in found.verdicts:
        measures, groups = found.measures(quantity), found.lift(quantity)
        section.table(quantity.capitalize(), measures.replace({"model": TITLES}), columns)
        section.charts(
            validation_charts.gains_chart(measures),
            validation_charts.lift_chart(groups, ["glm"], "Unseen rows, in tenths by the tariff"),
        )
    columns = {"benchmark": ("Model", ""), "alternative": ("Strongest rival", "")}
    columns |= {"gini": ("Ratio Gini", ".1%"), "std_error": ("±", ".1%")}
    section.table(
        "What each model’s strongest rival could win from it",
        found.minimax().replace(TITLES),
        columns,
    )
    return section


def _scores(run: Run) -> Section:
    """The priced product's claim-score scale, its verdict, and the effect of each score."""
    section, rating = Section("Claim scores"), run.scores
    if rating is None:
        return section
    product, used = rating.panel.priced, run.fitted.portfolio.scores is not None
    model, scale = rating.models[product], rating.scales[product]
    section.text(
        f"The score of {product} starts at {scale.entry} of {scale.top} levels, and a claim costs "
        f"{scale.jump}. It is {'' if used else 'not '}a factor of the tariff. "
        + rating.verdict(product)["text"]
    )
    charts = []
    for name in model.products:
        entry, title = rating.scales[name].entry, f"By the score on {name}"
        charts.append(score_chart(model.curve(name), model.exposure(name), entry, title))
    section.charts(*charts)
    return section


def _against_the_gam(run: Run) -> Section:
    """What cutting the curves into classes does to each premium."""
    section = Section("The GLM against the GAM")
    section.charts(*gallery.premium_charts(run.fitted)[1:])
    return section


def _changes(run: Run) -> Section:
    """The manual changes and the no-claim discount."""
    section, pricing = Section("Manual changes"), run.fitted.pricing
    if pricing.changes:
        section.text(
            "Each change is measured against the tariff with only the changes before it: the total "
            "loss cost before balancing, and single premiums after it."
        )
        columns = {name: (name.capitalize(), "") for name in ("factor", "change", "reason")}
        columns |= {"total": ("Total", "+.2%")}
        columns |= {"lowest": ("Largest fall", "+.1%"), "highest": ("Largest rise", "+.1%")}
        words = [change_in_words(change, run.spec.labels) for change in pricing.changes]
        section.table("", run.tables["manual_changes"]().assign(change=words), columns)
        changed = {change.factor: run.relativities[change.factor] for change in pricing.changes}
        charts = (commercial_charts.relativities_chart(levels, f) for f, levels in changed.items())
        section.charts(*charts)
    if scale := pricing.settings.no_claim_discount:
        renewal = pricing.renewal(scale)
        rule = "all its levels" if scale.rule == "reset" else f"{scale.steps} of its levels"
        section.text(
            f"The no-claim discount is on {scale.column!r}, and a claim costs a policy {rule}. The "
            f"renewal adjustment is {renewal.adjustment:.5f}. Net of today’s gap to the technical "
            f"premium it is {renewal.loading:.5f}, which is {'' if scale.adjust else 'not '}in "
            "the premiums."
        )
        section.charts(
            commercial_charts.scale_chart(renewal.shares),
            commercial_charts.adequacy_chart(renewal.totals),
        )
    return section


def _impact(run: Priced) -> Section:
    """The change from the current premiums: in total, by its size and by factor."""
    section, impact = Section("Impact"), run.impact
    if impact is None:
        return section
    figures, bands = impact.figures(), impact.by_band()
    section.text(
        f"Against {impact.source}, the total goes from {figures['current_total']:,.0f} to "
        f"{figures['new_total']:,.0f}. {figures['pay_more']:.0%} of the exposure pays over 1% "
        f"more, and {figures['pay_less']:.0%} over 1% less."
    )
    if impact.renewal:
        limits = impact.renewal[0]
        ends = {"rise": limits.max_increase, "fall": limits.max_decrease}
        held = " and ".join(
            f"a {name} to {end:.1%}" for name, end in ends.items() if end is not None
        )
        section.text(
            f"At renewal, caps hold {held}. To keep the total, renewal premiums are first "
            f"multiplied by {limits.factor:.4f}. The figures here are after the caps."
        )
    elif cap := figures["cap"]:
        section.text(
            f"The cap on changes would give up {cap['premium_lost']:,.0f} and keep "
            f"{cap['premium_kept']:,.0f}, for a loss ratio of {cap['loss_ratio']:.1%}."
        )
    charts = [commercial_charts.bands_chart(bands)]
    reads = (p.reads[0] for p in impact.sold.parts if len(p.reads) == 1)
    charts += [commercial_charts.change_chart(impact.by_factor(c), c) for c in dict.fromkeys(reads)]
    section.charts(*charts)
    columns = {"level": ("Change", ""), "policies": ("Policies", ",.0f")}
    columns |= {"current": ("Current", ",.0f"), "new": ("New", ",.0f")}
    columns |= {f"{k}_loss_ratio": (f"Loss ratio, {k}", ".0%") for k in ("current", "new")}
    section.table("", bands[bands["policies"] > 0], columns)
    return section
