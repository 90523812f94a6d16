"""Named versions of a tariff, and the differences between two of them."""

import json
from collections.abc import Iterator, Mapping
from typing import Any, Self

import pandas as pd
import plotly.graph_objects as go
from pydantic import Field, field_validator

from pricing_core.analysis.questions import Question
from pricing_core.analysis.quote import Quoter
from pricing_core.charts import commercial, gallery, maps
from pricing_core.classes.rules import Bands
from pricing_core.runs.headlines import headlines
from pricing_core.runs.priced import Priced
from pricing_core.runs.story import FEWEST_POLICIES, Story, compared
from pricing_core.spec import Spec, for_cover, with_covers
from pricing_core.stored import Stored, is_empty
from pricing_core.tariff.commercial import Commercial
from pricing_core.tariff.tariff import Tariff, models_of, parse_tariff
from pricing_core.validation.evidence import Evidence

SPREAD, ZONE_MAP, CHANGE_MAP = "Spread", "Zones", "Change by territory"
_TRACES = {"scatter", "bar", "heatmap"}
_FETCHING = {"images", "map", "geo"}
"""The keys of a layout that can make the browser fetch something."""


class Version(Stored):
    """A snapshot of a run, which can be shown and quoted from without the portfolio.

    It holds no policy's data, so viewers may see it. The spec and the tariff are kept as text, in
    the formats of their own files.
    """

    name: str
    author: str
    made: str
    """When it was saved."""
    spec_toml: str
    """The resolved spec, with everything filled in that was proposed, searched or tuned."""
    tariff_json: str
    sold: Commercial
    """The price as one table, also without a commercial tariff. Of several covers, the first."""
    covers: dict[str, Commercial] = Field(default_factory=dict, exclude_if=is_empty)
    """The same for each of several covers."""
    headlines: dict[str, dict[str, str]]
    """The key figures, from `runs.headlines`."""
    sha256: dict[str, str]
    """The digest of each input file, by its role."""
    questions: tuple[Question, ...]
    charts: dict[str, tuple[str, ...]]
    """By heading, plotly figures as JSON: `SPREAD`, `CHANGE_MAP`, and `ZONE_MAP` before each cover.

    A version of format 1 has other headings, and no story.
    """
    story: Story | None = Field(None, exclude_if=is_empty)
    """None without premiums."""
    evidence: dict[str, Evidence] = Field(default_factory=dict, exclude_if=is_empty)
    """Its validation, as in `Priced.evidence`."""

    @classmethod
    def of(cls, run: Priced, name: str, author: str, made: str) -> Self:
        """Take a snapshot of a run. An unsound fit is an `UnsoundError`."""
        tables = {cover: pricing.commercial for cover, pricing in run.pricings.items()}
        return cls(
            name=name,
            author=author,
            made=made,
            spec_toml=run.resolved_spec.to_toml(),
            tariff_json=run.tariff.model_dump_json(),
            sold=next(iter(tables.values())),
            covers={} if "" in tables else tables,
            headlines=headlines(run),
            sha256=run.inputs.digests(),
            questions=tuple(run.questions),
            charts={
                k: tuple(f.to_json() for f in held) for k, held in _charts(run).items() if held
            },
            story=Story.of(run) if run.portfolio.has_amounts else None,
            evidence=dict(run.evidence),
        )

    @field_validator("charts")
    @classmethod
    def _only_drawings(cls, charts: dict[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
        """Accept only plain charts, since one from an uploaded file must not fetch anything.

        A chart may have traces of the kinds in `_TRACES`, and no template, images or map.
        """
        for text in (text for held in charts.values() for text in held):
            try:
                figure = json.loads(text)
                kinds = {trace.get("type", "scatter") for trace in figure["data"]}
                plain = figure.keys() == {"data", "layout"} and not figure["layout"].get("template")
                plain = plain and kinds <= _TRACES and not _FETCHING & figure["layout"].keys()
            except (TypeError, KeyError, AttributeError, RecursionError):
                plain = False
            if not plain:
                raise ValueError("a chart is not a plain drawing.")
        return charts

    @property
    def spec(self) -> Spec:
        """The resolved spec that gave this version."""
        return Spec.from_toml(self.spec_toml)

    @property
    def tariff(self) -> Tariff:
        """The version's tariff, which can score policies."""
        return parse_tariff(self.tariff_json.encode(), f"The tariff of version {self.name!r}")

    @property
    def tables(self) -> dict[str, Commercial]:
        """Each cover's sold table. A lone cover's name is empty."""
        return self.covers or {"": self.sold}

    def quoter(self) -> Quoter:
        """What prices single risks by this version. It has no portfolio, and so no GAM premium."""
        return Quoter(self.tariff, self.tables, self.questions)

    def spec_for_new_data(self, *, same_cuts: bool) -> Spec:
        """The version's spec, for a refit to another portfolio.

        With `same_cuts`, each banded factor that has cuts is fixed at them, so that merges and
        manual changes still find the classes that they name. Zones, groups of levels and
        interactions are found anew.
        """
        spec, tariff = self.spec, self.tariff
        if not (same_cuts and tariff.covers):
            return _with_cuts(spec, tariff) if same_cuts else spec
        covers = tariff.covers.items()
        return with_covers(
            spec, {name: _with_cuts(for_cover(spec, name), own) for name, own in covers}
        )


def _with_cuts(spec: Spec, tariff: Tariff) -> Spec:
    for name, rating in models_of(tariff).items():
        classes = getattr(spec, name).model_dump()["classes"]
        for rule in (table.rule for table in rating.tables):
            if isinstance(rule, Bands) and rule.cuts:
                classes[rule.column] = {"cuts": rule.cuts}
        spec = spec.replace(**{name: {"classes": classes}})
    return spec


def _charts(run: Priced) -> dict[str, list[go.Figure]]:
    """The story's pictures. A territory with few policies is left blank."""
    places = run.portfolio.territories
    outlines = maps.Outlines(places, run.spec.labels.places) if places else None
    charts = {ZONE_MAP + cover: gallery.sold_map(run.rates(cover), outlines) for cover in run.fits}
    if run.portfolio.has_amounts:
        title = "Change of premium" if run.impact else "Premium against the average"
        spread = commercial.bands_chart(compared(run).by_band())
        charts[SPREAD] = [spread.update_layout(title_text=f"{title}, in %: share of the book")]
        lines = compared(run).by_territory() if outlines else None
        if outlines and lines is not None and (known := lines["policies"] >= FEWEST_POLICIES).any():
            ratios = 1 + lines["change"].to_numpy()
            exposure = (lines["exposure"] * known).to_numpy()
            charts[CHANGE_MAP] = [maps.ratio_map(outlines, ratios, exposure, title, "few policies")]
    return charts


def changed_settings(old: Spec, new: Spec) -> pd.DataFrame:
    """A row for each `setting` that differs between two specs, with `old` and `new` as text.

    A setting is named by its path, such as `frequency.alpha`. One that a spec lacks is "not set".
    """
    before, after = (dict(_flattened(spec.model_dump(exclude_none=True))) for spec in (old, new))
    keys = (key for key in {**before, **after} if before.get(key) != after.get(key))
    rows = [(key, before.get(key, "not set"), after.get(key, "not set")) for key in keys]
    return pd.DataFrame(rows, columns=["setting", "old", "new"])


def changed_relativities(
    old: Mapping[str, Commercial], new: Mapping[str, Commercial]
) -> pd.DataFrame:
    """The base rates, relativities and loadings of two sold tariffs side by side, changed or not.

    Each side has its tables by cover. The columns are `factor`, `class`, `old`, `new` and `change`,
    which is new/old − 1. Classes are matched by their labels, and one that a tariff lacks has NaN.
    """
    before, after = (
        {
            (f"{cover}: " * bool(cover) + factor, label): value
            for cover, sold in side.items()
            for (factor, label), value in _lines(sold)
        }
        for side in (old, new)
    )
    factors = list(dict.fromkeys(factor for factor, _ in (*after, *before)))
    keys = sorted({**after, **before}, key=lambda key: factors.index(key[0]))
    rows = [(*key, before.get(key), after.get(key)) for key in keys]
    frame = pd.DataFrame(rows, columns=["factor", "class", "old", "new"])
    frame = frame.astype({"old": float, "new": float})
    return frame.assign(change=frame["new"] / frame["old"] - 1)


def _lines(sold: Commercial) -> Iterator[tuple[tuple[str, str], float]]:
    """The base rate, each relativity and each loading, under the key (factor, class)."""
    yield ("Base rate", ""), sold.loss_cost.base
    for part in sold.loss_cost.parts:
        for label, relativity in zip(part.labels, part.relativities, strict=True):
            yield (part.factor, label), relativity
    for name, value in sold.loss_cost.adjustments.items():
        yield ("Loading", name), value


def _flattened(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Nested settings as pairs of a dotted path and a text. A list of tables counts from 1."""
    for key, value in values.items():
        if isinstance(value, tuple) and value and isinstance(value[0], dict):
            value = {str(number): item for number, item in enumerate(value, 1)}
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        elif isinstance(value, tuple):
            yield prefix + key, ", ".join(map(_text, value)) or "none"
        else:
            yield prefix + key, _text(value)


def _text(value: object) -> str:
    if isinstance(value, tuple):
        return " + ".join(map(_text, value))
    return f"{value:.12g}" if isinstance(value, float) else str(value)
