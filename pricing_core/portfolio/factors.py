"""Rating factors: which columns to propose, and what is odd about their values."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pricing_core.arrays import Mask, totals
from pricing_core.errors import listing
from pricing_core.portfolio.cells import holds_text
from pricing_core.portfolio.checks import Portfolio
from pricing_core.portfolio.problems import CHECKS, Ledger, Problem
from pricing_core.portfolio.roles import words
from pricing_core.portfolio.table import Table
from pricing_core.terms import Term

MOST_PROPOSED_LEVELS = 50
MOST_CODES = 10
"""A numeric column with no more values than this is proposed as categories."""
FEW_CLAIMS = 5
"""A level with fewer claims is rare."""

_SEX = re.compile(r"\b(sex|sexe|genre|geslacht|geschlecht|male|female)\b|gender|sex$")
_ID = re.compile(r"\b(id|uuid|guid)\b|^idpol")
_OUTCOME = re.compile(r"claim|sinistre|schade|\b(clm|loss|losses|incurred|paid|severity|burning)\b")
_HISTORY = re.compile(
    r"\b(prior|previous|prev|past|last|history|free|no|since|discount|bonus|anterieurs?|sans)\b|frei|vrij|vorschad"
)
_PREMIUM = re.compile(r"\b(prem|premiums?|prime|premie|pramie|praemie|beitrag)\b")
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

    @property
    def has_levels(self) -> bool:
        """Whether it is proposed as categories, or would be if it had fewer."""
        return self.term.is_categorical if self.term else self.note.startswith(_TOO_MANY)


_TOO_MANY = "Too many levels to propose"
LEAK = "An outcome: it is known only after the claims."


def judge(portfolio: Portfolio, name: str) -> Factor:
    """The proposal for one column."""
    table, spelled = portfolio.table, words(name)
    distinct, numeric = table.distinct(name), table.is_numeric(name)
    if (_OUTCOME.search(spelled) and not _HISTORY.search(spelled)) or follows_claims(
        portfolio, name
    ):
        return Factor(name, None, LEAK, usable=table.checks.leaks == "allow")
    if _is_identifier(table, name):
        return Factor(name, None, "An identifier.", usable=False)
    if distinct < 2 and (distinct == 0 or not table.unknown(name).any()):
        return Factor(name, None, "The same in every row.", usable=False)
    if _SEX.search(spelled):
        return Factor(name, None, "Many countries, the EU's among them, forbid rating by sex.")
    if _PREMIUM.search(spelled):
        return Factor(name, None, "A premium, not a risk factor.")
    if _DATE.search(spelled) and distinct > MOST_CODES and not re.search(r"\bage\b", spelled):
        return Factor(name, None, "A date, which new policies will lie beyond.")
    if numeric and distinct > MOST_CODES and not _holds_codes(portfolio, name):
        return Factor(name, Term("smooth", (name,)))
    if distinct > MOST_PROPOSED_LEVELS * 3 or len(table.levels(name).labels) > MOST_PROPOSED_LEVELS:
        return Factor(name, None, f"{_TOO_MANY} ({distinct:,}).")
    return Factor(name, Term("categorical", (name,)))


def gaps_in(table: Table, factors: Iterable[Factor]) -> dict[str, Mask]:
    """For each proposed factor, the rows that would be rated as Unknown."""
    return {
        f.column: table.empty(f.column) if f.term.kind == "categorical" else table.unknown(f.column)
        for f in factors
        if f.term
    }


def follows_claims(portfolio: Portfolio, name: str) -> bool:
    """Whether a column varies only with a claim, or is a ratio of the role columns."""
    table, rows = portfolio.table, portfolio.claimed_rows
    codes, counts = table.cell_codes(name)
    quiet = len(codes) - len(rows)
    if len(rows) and quiet >= max(len(rows), 30):
        with_claim = totals(codes[rows], len(counts))
        without = counts - with_claim
        usual = without.argmax()
        still, loud = without[usual] / quiet, with_claim[usual] / len(rows)
        # By chance alone, a rare level would have about `quiet / len(rows)` rows without a claim.
        if (still == 1 and (1 - loud) * quiet > 15) or (still > 0.97 and loud < 0.3):
            return True
    if len(rows) < 10 or table.distinct(name) <= MOST_CODES or not table.is_numeric(name):
        return False
    rows = rows[:: len(rows) // 2000 + 1]
    values = table.values(name, rows)
    claims, amount, exposure = (
        portfolio.claims[rows],
        portfolio.amount[rows],
        portfolio.exposure[rows],
    )
    return any(
        np.isclose(values, derived, rtol=0.01).mean() > 0.95
        for derived in (claims, amount, amount / claims, claims / exposure, amount / exposure)
    )


def factor_problems(portfolio: Portfolio, factors: Iterable[Factor]) -> list[Problem]:
    """Leaks; and in the columns that can rate a policy, gaps, odd values and rare levels."""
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
        levels = table.levels(name)
        if (rare := totals(levels.codes, len(levels.labels), portfolio.claims) < FEW_CLAIMS).any():
            labels = listing(repr(levels.labels[code]) for code in np.flatnonzero(rare))
            finding = f"{column} has levels with fewer than {FEW_CLAIMS} claims ({labels})"
            ledger.report("rare_levels", name, rare.take(levels.codes), finding)
    return ledger.problems


def _holds_codes(portfolio: Portfolio, name: str) -> bool:
    """By its role, its name or its leading zeros."""
    if name == portfolio.columns.territory or _CODE.search(words(name)):
        return True
    first = portfolio.table.frame[name].head(2000)
    return holds_text(first) and bool(first.str.fullmatch(r"0\d{2,}").any())


def _is_identifier(table: Table, name: str) -> bool:
    distinct = table.distinct(name)
    if _ID.search(words(name)) and distinct > MOST_PROPOSED_LEVELS:
        return True
    if distinct < max(len(table), MOST_PROPOSED_LEVELS):
        return False
    if not table.is_numeric(name):
        return True
    # Unique whole numbers might be sums insured. Ids are dense, or else in order.
    values = table.values(name)
    in_sequence = np.ptp(values) < 2 * len(values) or (np.diff(values) > 0).all()
    return bool((values % 1 == 0).all() and in_sequence)
