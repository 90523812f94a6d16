"""The forms that say what the files mean: column roles, reading, and the claims table."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from app import widgets
from pricing_core.facade.common import InputError, UnsettledError
from pricing_core.facade.data import CLAIM_ROLES, File, Inputs, Table, guess_roles
from pricing_core.facade.settings import ClaimsSpec, Reading, Spec, claims_reading

Apply = Callable[[Spec], None]

_ROLES = {
    "exposure": ("Exposure", "Without it, the dates give it, or else each row counts as one year."),
    "claims": ("Number of claims", "Without it or a claims table, the loss is modelled directly."),
    "amount": (
        "Claim amount",
        "The cost of the row’s claims. Without it, only frequency is modelled.",
    ),
    "id": ("Policy id", "Copied to the premiums, and joins a claims table."),
    "territory": ("Territory", "A postcode or the like, matched to the boundaries."),
    "longitude": ("Longitude", "In degrees, or else in the coordinate system named here."),
    "latitude": ("Latitude", "In degrees, or else in the coordinate system named here."),
    "period": ("Period", "Such as the year, if a policy has several rows."),
    "start": ("Start date", "The first day of cover."),
    "end": ("End date", "The end of cover."),
}
_CLAIM_ROLES = {
    "id": ("Policy id", "Matched to the portfolio’s id."),
    "amount": ("Amount", "What the claim cost."),
    "date": ("Date", "Matched to the policy’s dates, or by its year to the period."),
    "period": ("Period", "Matched to the portfolio’s period."),
    "cover": ("Cover", "The guarantee that the claim falls under."),
    "claim_id": (
        "Claim id",
        "Only if several rows can be payments on one claim: they then count once.",
    ),
}
_READING: dict[str, tuple[str, Mapping[Any, str]]] = {
    "separator": ("Separator", {",": "Comma", ";": "Semicolon", "\t": "Tab", "|": "Bar"}),
    "decimal": ("Decimal mark", {".": "Point: 1,234.5", ",": "Comma: 1.234,5"}),
    "day_first": ("Dates", {True: "Day first: 31/12", False: "Month first: 12/31"}),
    "totals_row": ("Last row", {True: "Holds totals", False: "Is a row like any other"}),
    "encoding": (
        "Encoding",
        {
            "utf-8": "UTF-8",
            "utf-16": "UTF-16",
            "cp1252": "Western European",
            "cp1250": "Central European",
            "cp1251": "Cyrillic",
            "cp1253": "Greek",
            "cp1254": "Turkish",
            "cp1257": "Baltic",
            "cp1255": "Hebrew",
            "cp1256": "Arabic",
            "gbk": "Chinese",
            "cp932": "Japanese",
            "cp949": "Korean",
        },
    ),
}


def data_settings(
    inputs: Inputs,
    spec: Spec,
    apply: Apply,
    key: str,
    doubt: UnsettledError | None = None,
    more: Mapping[str, Callable[[], None]] | None = None,
) -> None:
    """The forms in tabs, opening on the one that settles `doubt`. `apply` gets the changed spec."""
    table = _readable(inputs.portfolio, spec.reading)
    reading = claims_reading(spec)
    claims = _readable(inputs.claims, reading) if inputs.claims else None
    forms: dict[str, Callable[[], None]] = {}
    if table is not None:
        forms["Column roles"] = lambda: _roles_form(inputs, table, spec, apply, key)
    if claims is not None:
        forms["Claims table"] = lambda: _claims_form(claims, spec, apply, key)
    if not inputs.synthetic:
        forms["Reading"] = lambda: _reading_forms(inputs, spec, apply, key)
    forms |= more or {}
    opening = (
        "Reading" if doubt and doubt.key in Reading.model_fields and "Reading" in forms else None
    )
    for tab, form in zip(st.tabs(list(forms), default=opening), forms.values(), strict=True):
        with tab, widgets.plain_errors("Nothing is changed."):
            form()


def _readable(file: File, reading: Reading) -> Table | None:
    with suppress(InputError):
        return file.table(reading)
    return None


def _optional(
    place: DeltaGenerator,
    label: str,
    options: Mapping[Any, str],
    value: Any,
    key: str,
    *,
    meaning: str | None = None,
    empty: str = "(automatic)",
) -> Any:
    """A drop-down whose first entry stands for None."""
    labels = {"": empty, **options} | (
        {} if value is None or value in options else {value: str(value)}
    )
    chosen = place.selectbox(
        label,
        list(labels),
        list(labels).index("" if value is None else value),
        labels.__getitem__,
        help=meaning,
        key=key,
    )
    return None if chosen == "" else chosen


def _role_boxes(
    places: Any,
    roles: Mapping[str, tuple[str, str]],
    names: Sequence[str],
    given: Mapping[str, Any],
    key: str,
) -> dict[str, Any]:
    options: dict[Any, str] = dict(zip(names, names, strict=True))
    several = {key: " + ".join(key) for key in [given.get("id")] if isinstance(key, tuple)}
    return {
        role: _optional(
            next(places),
            label,
            options | (several if role == "id" else {}),
            given.get(role) if given.get(role) in options | several else None,
            f"{role}_{key}",
            meaning=meaning,
            empty="(none)",
        )
        for role, (label, meaning) in roles.items()
    }


def _roles_form(inputs: Inputs, table: Table, spec: Spec, apply: Apply, key: str) -> None:
    given = spec.columns.model_dump() if spec.columns else guess_roles(table)
    names = table.respelled(spec.columns.roles.values() if spec.columns else ()).names
    names += list(spec.derived)
    roles = {
        r: held for r, held in _ROLES.items() if not (spec.covers and r in ("claims", "amount"))
    }
    with st.form(f"roles_{key}", border=False):
        places = widgets.grid(5)
        chosen = _role_boxes(places, roles, names, given, f"role_{key}")
        units = {unit: unit.capitalize() for unit in ("years", "months", "days", "units")}
        chosen["exposure_unit"] = _optional(
            next(places), "Exposure is in", units, given.get("exposure_unit"), f"unit_{key}"
        )
        kinds = {"total": "The row’s total", "average": "The average claim"}
        chosen["amount_is"] = _optional(
            next(places),
            "Amount is",
            kinds,
            given.get("amount_is"),
            f"amount_is_{key}",
            empty="(taken as the total)",
        )
        for role, setting in (("exposure", "exposure_unit"), ("amount", "amount_is")):
            if chosen.get(role) != given.get(role) and chosen[setting] == given.get(setting):
                chosen[setting] = None  # that was said of another column
        ends = {True: "The last day covered", False: "The first day not covered"}
        chosen["end_included"] = _optional(
            next(places), "End date is", ends, given.get("end_included"), f"end_{key}"
        )
        chosen["crs"] = (
            next(places)
            .text_input(
                "Coordinate system",
                given.get("crs") or "",
                placeholder="Degrees",
                help="Such as EPSG:31370.",
                key=f"crs_{key}",
            )
            .strip()
            or None
        )
        if inputs.boundaries is not None:
            fields = {name: name for name in inputs.boundaries.columns if name != "geometry"}
            meaning = "The boundaries’ field with the territory codes."
            chosen["boundary_key"] = _optional(
                next(places),
                "Boundary field",
                fields,
                given.get("boundary_key"),
                f"field_{key}",
                meaning=meaning,
            )
        submitted = st.form_submit_button("Apply roles", key=f"apply_roles_{key}")
    if submitted:
        apply(spec.replace(columns=None).replace(columns=chosen))


def _claims_form(table: Table, spec: Spec, apply: Apply, key: str) -> None:
    settings = spec.claims or ClaimsSpec()
    given: dict[str, Any] = settings.roles | {"id": settings.id}
    given = given if settings.roles else guess_roles(table, CLAIM_ROLES)
    with st.form(f"claims_{key}", border=False):
        places = widgets.grid(4)
        chosen = _role_boxes(places, _CLAIM_ROLES, table.names, given, f"claim_{key}")
        known = (
            table.levels(given["cover"]).labels[:200]
            if given.get("cover") in table.names and not spec.covers
            else ()
        )
        covers = list(dict.fromkeys([*known, *(settings.covers or ())]))
        chosen["covers"] = (
            next(places).multiselect(
                "Covers to price", covers, settings.covers, placeholder="All", key=f"covers_{key}"
            )
            or None
        )
        chosen["cap"] = widgets.loss_limit(
            next(places), "Cap on each claim", settings.cap, "", f"cap_{key}"
        )
        submitted = st.form_submit_button("Apply to the claims", key=f"apply_claims_{key}")
    if submitted:
        apply(spec.replace(claims=chosen))


def _reading_forms(inputs: Inputs, spec: Spec, apply: Apply, key: str) -> None:
    with st.form(f"reading_{key}", border=False):
        changed = spec.replace(
            reading=_reading_boxes(inputs.portfolio, spec.reading, f"portfolio_{key}")
        )
        if inputs.claims is not None:
            reading = claims_reading(spec)
            changed = changed.replace(
                claims={"reading": _reading_boxes(inputs.claims, reading, f"claims_{key}")}
            )
        submitted = st.form_submit_button("Read again", key=f"apply_reading_{key}")
    if submitted:
        before, after = (_readable(inputs.portfolio, s.reading) for s in (spec, changed))
        if (
            before and after and before.names != after.names
        ):  # the roles and terms were another table's
            changed = Spec(reading=changed.reading, claims=changed.claims, checks=changed.checks)
        apply(changed)


def _reading_boxes(file: File, reading: Reading, key: str) -> dict[str, Any]:
    st.caption(f"**{widgets.plain(file.name)}**")
    places, values = widgets.grid(4), {}
    sheets = {sheet: sheet for sheet in file.sheets}
    if sheets or reading.sheet:
        values["sheet"] = _optional(next(places), "Sheet", sheets, reading.sheet, f"sheet_{key}")
    for name, (label, options) in _READING.items():
        values[name] = _optional(
            next(places), label, options, getattr(reading, name), f"{name}_{key}"
        )
    values["header_row"] = next(places).number_input(
        "Column names in row",
        1,
        10_000,
        reading.header_row,
        placeholder="(automatic)",
        key=f"header_{key}",
    )
    return values
