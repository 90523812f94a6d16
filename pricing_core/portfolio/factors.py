"""Rating factors: which columns to propose, and what is odd about their values."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.stats import spearmanr

from pricing_core.arrays import Mask, totals
from pricing_core.errors import listing
from pricing_core.portfolio.cells import ERROR_CELL, UNKNOWN, holds_text
from pricing_core.portfolio.checks import Policies
from pricing_core.portfolio.dates import holds_dates
from pricing_core.portfolio.exposure import CANCELLED, is_named_as_exposure
from pricing_core.portfolio.leaks import (
    follows_claims,
    is_named_as_outcome,
    other_outcomes,
    outcome_behind,
)
from pricing_core.portfolio.problems import CHECKS, Ledger, Problem
from pricing_core.portfolio.roles import PAST, PREMIUM, has_usual_name, words
from pricing_core.portfolio.table import Table
from pricing_core.terms import Term

MOST_PROPOSED_LEVELS = 50
"""A categorical column with more levels than this is not proposed, but can still be chosen."""
MOST_CODES = 10
"""A numeric column with no more values than this is proposed as categories."""
FEW_CLAIMS = 5
"""A level with fewer claims is rare."""

_SEX = re.compile(r"\b(sex|sexe|genre|geslacht|geschlecht|male|female)\b|gender|sex$")
_SEXES = (
    "m f|h f|m v|m w|male female|man woman|homme femme|man vrouw|männlich weiblich"
    "|mr mrs|mr ms|mr mrs ms|m mme|monsieur madame|dhr mevr|herr frau"
)
_NO_SEX = {"u", "x", "other", "miss", "mlle", "dr"}
_LATER = re.compile(r"\b(renewed|next (year|term)|at (expiry|end))\b")
_ID = re.compile(r"\b(id|uuid|guid)\b|^idpol")
_ID_OF_A_THING = re.compile(
    r"((id|key|uuid|guid|veh|vehicle|vehicule|car|client|customer|cust|pol|policy|contract|driver"
    r"|drv|person|member|insured|household|risk|item|record|row|quote|\d+)\b ?)+"
)
_INDEX = re.compile(r"unnamed \d+( \d+)?|index( level \d+)?|level \d+|row ?(names?|num|number|no)")
_SPLITS = {"train", "training", "test", "testing", "valid", "validation", "val", "holdout", "learn"}
_SPLIT = re.compile(
    r"(cv |data |train test )?(fold|split|partition|random|rand|holdout)( \d+| id)?"
)
_YEAR_OF_A_THING = re.compile(
    r"birth|\b(born|yob|dob|veh|vehicle|vh|car|model|make|buil[dt]|building|house|roof|reg|lic"
    r"|since|first|cc|cyl|engine)\b|constr|manuf|regist|licen|permis|naiss|circul|renov|purchas"
    r"|bouw|geboorte|bau|geburt|zulass"
)
_CALENDAR = re.compile(r"(?:[a-z]{0,4}\d{0,2}\W?)?(19[5-9]\d|20\d\d)(?:\W?[a-z]?\d{1,4})?")
_CODE = re.compile(r"\b(code|region|zone|make|brand|type|department|departement|province)\b")
_DATE = re.compile(r"\b(date|start|end|inception|expiry)\b|datum")


@dataclass(frozen=True)
class Factor:
    """A column that has no role: the term proposed for it, or the reason for proposing none."""

    column: str
    term: Term | None
    note: str = ""
    usable: bool = True
    """False for outcomes, ids and constants, which are not offered as factors."""
    shrinkable: bool = False
    """Whether it has too many levels for `term`, but not for a method that shrinks them."""

    def proposal(self, method: str) -> Term | None:
        """Its term under a method."""
        many = method == "recommended" and self.shrinkable
        return Term("categorical", (self.column,)) if many else self.term

    @property
    def has_levels(self) -> bool:
        """Whether it is proposed as categories, or would be if it had fewer."""
        return self.term.is_categorical if self.term else self.note.startswith(_TOO_MANY)


_MOST_SHRUNKEN_LEVELS, _ROWS_A_LEVEL = 10_000, 10
_BY_SEX = "Many countries, the EU's among them, forbid rating by sex."
_TOO_MANY = "Too many levels to propose"
LEAK = "An outcome: it is known only after the claims."
"""The note of a `Factor` that is an outcome. Such factors are recognised by this text."""


def judge_all(portfolio: Policies, names: Iterable[str]) -> tuple[Factor, ...]:
    """Propose a term for each of these columns, or give the reason for proposing none.

    A numeric column with more than `MOST_CODES` values gets a smooth term, unless its numbers are
    codes. Any other gets a categorical term, up to `MOST_PROPOSED_LEVELS` levels. No term is
    proposed for outcomes, ids, constants, sex, premiums, measures of exposure, how a policy ended,
    splits of the data, calendar periods or dates, nor for what is derived from an outcome or sex.
    """
    names = list(names)
    outcomes = other_outcomes(portfolio, names)
    found = {name: _judge(portfolio, name, is_outcome=name in outcomes) for name in names}
    for name, sources in portfolio.table.derived_from.items():
        notes = {found[source].note for source in sources if source in found}
        if name in found and (LEAK in notes or outcome_behind(portfolio, sources)):
            found[name] = Factor(name, None, LEAK, usable=portfolio.table.checks.leaks == "allow")
        elif name in found and found[name].usable and _BY_SEX in notes:
            found[name] = Factor(name, None, _BY_SEX)
    return tuple(found.values())


def _judge(portfolio: Policies, name: str, *, is_outcome: bool) -> Factor:
    table, spelled = portfolio.table, words(name)
    distinct, numeric = table.distinct(name), table.is_numeric(name)
    if is_outcome or is_named_as_outcome(name) or follows_claims(portfolio, name):
        return Factor(name, None, LEAK, usable=table.checks.leaks == "allow")
    if _is_identifier(table, name):
        return Factor(name, None, "An identifier.", usable=False)
    if distinct < 2 and (distinct == 0 or not table.unknown(name).any()):
        return Factor(name, None, "The same in every row.", usable=False)
    few = distinct <= 3 * MOST_PROPOSED_LEVELS
    levels = {label.lower() for label in table.labels(name) if label != UNKNOWN} if few else ()
    sexes = {level.rstrip(".") for level in levels} - _NO_SEX
    if _SEX.search(spelled) or any(sexes == set(pair.split()) for pair in _SEXES.split("|")):
        return Factor(name, None, _BY_SEX)
    if PREMIUM.search(spelled) and distinct > 2:
        return Factor(name, None, "A premium, not a risk factor.")
    if numeric and _measures_exposure(portfolio, name):
        return Factor(name, None, "A measure of exposure, which is not known at the sale.")
    ended = CANCELLED.search(spelled) or (distinct <= 10 and any(map(CANCELLED.match, levels)))
    if (ended or _LATER.search(spelled)) and not PAST.search(spelled):
        return Factor(name, None, "How the policy ended, which is not known at the sale.")
    if _SPLIT.fullmatch(spelled) or (levels and set(levels) <= _SPLITS):
        return Factor(name, None, "A split of the data, not a risk factor.")
    if _is_calendar(name, levels):
        return Factor(name, None, "A calendar period, which new policies will lie beyond.")
    dated = _DATE.search(spelled) and distinct > MOST_CODES and not re.search(r"\bage\b", spelled)
    if dated or holds_dates(table, name):
        return Factor(name, None, "A date, which new policies will lie beyond.")
    if numeric and distinct > MOST_CODES and not _holds_codes(portfolio, name):
        return Factor(name, Term("smooth", (name,)))
    if distinct > MOST_PROPOSED_LEVELS * 3 or len(table.labels(name)) > MOST_PROPOSED_LEVELS:
        repeats = distinct <= min(_MOST_SHRUNKEN_LEVELS, len(table) / _ROWS_A_LEVEL)
        return Factor(name, None, f"{_TOO_MANY} ({distinct:,}).", shrinkable=repeats)
    return Factor(name, Term("categorical", (name,)))


def gaps_in(table: Table, factors: Iterable[Factor]) -> dict[str, Mask]:
    """For each proposed factor, the rows that would be rated as Unknown."""
    return {
        f.column: table.empty(f.column) if f.term.kind == "categorical" else table.unknown(f.column)
        for f in factors
        if f.term
    }


def factor_problems(portfolio: Policies, factors: Iterable[Factor]) -> list[Problem]:
    """Run the data checks on the factors, and return the problems found.

    Each leak is reported. A usable factor is checked for missing values; a continuous one also for
    placeholders and stray text; and a categorical one for variant spellings, codes that look like
    numbers or blanks, spreadsheet errors, and levels with fewer than `FEW_CLAIMS` claims.
    """
    table = portfolio.table
    ledger = Ledger(table, portfolio.exposure, portfolio.amount)
    for factor in factors:
        name, column = factor.column, f"Column {factor.column!r}"
        if factor.note == LEAK:
            treatment = table.checks.leaks
            finding = f"{column} is known only after the claims"
            message = f"{finding}. {CHECKS['leaks'][1][treatment]}"
            ledger.problems.append(
                Problem("leaks", name, len(table), 1.0, 1.0, (), treatment, finding, message)
            )
        if not factor.usable:
            continue
        continuous = factor.term.kind != "categorical" if factor.term else table.is_numeric(name)
        for check, held in table.blanked(name).items() if continuous else ():
            if held:
                finding = f"{column} holds {listing(map(repr, held), most=3)}"
                ledger.report(check, name, table.holding(name, held), finding)
        if table.checks.missing_values == "unknown":
            ledger.report("missing_values", name, table.empty(name), f"{column} has no value")
        if continuous or (factor.term is None and table.distinct(name) > MOST_PROPOSED_LEVELS):
            continue
        if spellings := table.respellings(name):
            pairs = listing(
                (f"{odd!r} beside {usual!r}" for odd, usual in spellings.items()), most=3
            )
            ledger.report(
                "spellings", name, table.holding(name, spellings), f"{column} holds {pairs}"
            )
        levels, notation = table.levels(name), table.notation(name)
        if codes := (*notation.words, *notation.twins):
            finding = f"{column} holds the codes {listing(map(repr, codes), most=4)}"
            ledger.report("codes", name, np.isin(levels.labels, codes)[levels.codes], finding)
        if errors := [label for label in levels.labels if re.fullmatch(ERROR_CELL, label)]:
            finding = f"{column} holds the spreadsheet error {listing(errors)}"
            rows = np.isin(levels.labels, errors)[levels.codes]
            ledger.report("error_cells", name, rows, finding, "Rated as a level of its own.")
        if (rare := totals(levels.codes, len(levels.labels), portfolio.claims) < FEW_CLAIMS).any():
            labels = listing(repr(levels.labels[code]) for code in np.flatnonzero(rare))
            finding = f"{column} has levels with fewer than {FEW_CLAIMS} claims ({labels})"
            ledger.report("rare_levels", name, rare.take(levels.codes), finding)
    return ledger.problems


def _holds_codes(portfolio: Policies, name: str) -> bool:
    """Whether a numeric column holds codes rather than quantities.

    The signs are the territory role, a name such as `region`, leading zeros as in 075, or cells
    such as 1.1 beside 1.10.
    """
    if name == portfolio.columns.territory or _CODE.search(words(name)):
        return True
    first, twins = portfolio.table.frame[name].head(2000), portfolio.table.notation(name).twins
    if twins and portfolio.table.distinct(name) <= MOST_PROPOSED_LEVELS:
        return True
    return holds_text(first) and bool(first.str.fullmatch(r"0\d{2,}", na=False).any())


def _measures_exposure(portfolio: Policies, name: str) -> bool:
    """Whether a column is the exposure in another form, such as its logarithm or its days.

    Its Spearman correlation with the exposure must exceed 0.98 in size, or 0.5 if it is named like
    exposure. The name alone could mislead, as `flood_exposure` shows, so it decides only if there
    are fewer than 30 rows or four distinct values to compare.
    """
    rows, named = slice(None, None, len(portfolio) // 2000 + 1), is_named_as_exposure(name)
    pair = np.array([portfolio.table.values(name, rows), portfolio.exposure[rows]])
    pair = pair[:, ~np.isnan(pair[0])]
    if min(len(np.unique(values)) for values in pair) < 4 or pair.shape[1] < 30:
        return named
    return abs(float(spearmanr(pair[0], pair[1]).statistic)) > (0.5 if named else 0.98)


def _is_calendar(name: str, levels: Collection[str]) -> bool:
    """Whether a column holds calendar periods, such as 2023 or 2023Q1.

    If every level holds a year, the column must be named like a period or its years must be nearly
    consecutive. If not, it must have a usual name of the period role, without "policy". A name that
    speaks of a birth, a vehicle, a building or the like rules it out.
    """
    spelled = words(name)
    if not levels or _YEAR_OF_A_THING.search(spelled):
        return False
    found = [match for level in levels if (match := _CALENDAR.fullmatch(level))]
    if len(found) < len(levels):
        return has_usual_name(name, "period") and "policy" not in spelled
    years = {int(match[1]) for match in found}
    named = re.search(r"year|\b(yr|[acpu]y|uwy|period|month|quarter)\b|annee|jaar|jahr", spelled)
    return bool(named) or (max(years) - min(years) < min(len(years) + 2, 30) and len(years) > 1)


def _is_identifier(table: Table, name: str) -> bool:
    """Whether a column identifies rows or things, and so describes no risk.

    It may be named like an id or an index, or number the rows. In a table of 50 rows or more, it
    may also differ in every row, as text or as whole numbers that are dense or ascending.
    """
    distinct, spelled = table.distinct(name), words(name)
    if _ID.search(spelled) and (
        distinct > MOST_PROPOSED_LEVELS or _ID_OF_A_THING.fullmatch(spelled)
    ):
        return True
    if table.is_numeric(name) and (_INDEX.fullmatch(spelled) or _counts_rows(table, name)):
        return True
    if distinct < max(len(table), MOST_PROPOSED_LEVELS):
        return False
    if not table.is_numeric(name):
        return True
    # Unique whole numbers might be sums insured. Ids are dense, or else in order.
    values = table.values(name)
    in_sequence = np.ptp(values) < 2 * len(values) or (np.diff(values) > 0).all()
    return bool((values % 1 == 0).all() and in_sequence)


def _counts_rows(table: Table, name: str) -> bool:
    """Whether a column numbers the rows from 0 or 1, perhaps afresh in a few stacked files."""
    if table.distinct(name) <= max(2 * MOST_PROPOSED_LEVELS - 1, len(table) / 20):
        return False
    values = table.values(name)
    return bool(values.min() <= 1 and np.mean(np.diff(values) == 1) > 0.8)
