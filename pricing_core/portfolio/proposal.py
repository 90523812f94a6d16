"""A first guess at column roles and rating factors, from a file's names and values."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np

from pricing_core.errors import InputError, listing
from pricing_core.portfolio.checks import Portfolio
from pricing_core.portfolio.table import Table
from pricing_core.spec import Columns
from pricing_core.terms import Term

MOST_PROPOSED_LEVELS = 50
MOST_CODES = 10
"""A numeric column with no more values than this is proposed as categories."""

# Names in lower case without punctuation; the likelier ones come first.
_ROLE_NAMES = {
    "id": "id policyid idpol idpolicy polid policynumber policyno policynr polno contractid policy",
    "exposure": "exposure expo exp earnedexposure exposureyears policyyears vehicleyears "
    "yearsatrisk insured duration",
    "claims": "nclaims claimnb nbclaim nbclaims claimcount claimscount numclaims numberofclaims "
    "claimnumber nclaim clmcnt claims count",
    "amount": "amount claimamount claimsamount totalamount claimcost claimscost claimcst0 incurred "
    "incurredloss incurredamount totalloss lossamount losses loss payment payments paid cost",
    "territory": "postcode postalcode zipcode zip territory municipality commune district pc",
    "longitude": "longitude long lon lng",
    "latitude": "latitude lat",
}
_SEX = re.compile(r"\b(sex|sexe|gender|geslacht|geschlecht|male|female)\b|gender|sex$")
_ID = re.compile(r"\b(id|uuid|guid)\b|^idpol")
_OUTCOME = re.compile(r"claim|\b(clm|loss|losses|incurred|paid|severity|burning)\b")
_HISTORY = re.compile(r"\b(prior|previous|prev|past|last|history|free|no|since|discount|bonus)\b")
_CODE = re.compile(r"\b(code|region|zone|make|brand|type|department|province)\b")
_DATE = re.compile(r"\b(date|start|end|inception|expiry)\b")
_PREMIUM = re.compile(r"\bprem(ium)?s?\b")


@dataclass(frozen=True)
class Factor:
    """A column that has no role: the term proposed for it, or the reason for proposing none."""

    column: str
    term: Term | None
    note: str = ""
    usable: bool = True
    """False for outcomes and ids, which must never rate a policy."""


def guess_roles(table: Table) -> dict[str, str]:
    """The column for each role whose name is recognised."""
    by_name = {_words(name).replace(" ", ""): name for name in reversed(table.names)}
    roles = {}
    for role, names in _ROLE_NAMES.items():
        matches = [by_name[name] for name in names.split() if name in by_name]
        if matches:
            roles[role] = matches[0]
    if not ("longitude" in roles and "latitude" in roles):
        roles.pop("longitude", None)
        roles.pop("latitude", None)
    return roles


def propose_columns(table: Table) -> Columns:
    """The guessed roles, or an `InputError` if there is no outcome among them."""
    roles = guess_roles(table)
    if "claims" not in roles and "amount" not in roles:
        raise InputError(
            "No column was recognised as the number of claims or the claim amount. The file has "
            f"{listing(map(repr, table.names), most=30)}. Name the columns under [columns] "
            "in a spec."
        )
    return Columns(**roles)


def propose_factors(portfolio: Portfolio, *, territory_is_spatial: bool) -> tuple[Factor, ...]:
    """A verdict on each column without a role, and on a territory that no map can smooth."""
    roles = portfolio.columns.roles
    if not territory_is_spatial:
        roles.pop("territory", None)
    names = [name for name in portfolio.table.names if name not in roles.values()]
    return tuple(_judge(portfolio, name) for name in names)


def _judge(portfolio: Portfolio, name: str) -> Factor:
    table, words = portfolio.table, _words(name)
    distinct, numeric = table.distinct(name), table.is_numeric(name)
    blanks = int(table.blank(name).sum())
    if (_OUTCOME.search(words) and not _HISTORY.search(words)) or _follows_claims(portfolio, name):
        return Factor(name, None, "An outcome: it is known only after the claims.", usable=False)
    if _is_identifier(table, name):
        return Factor(name, None, "An identifier.", usable=False)
    if distinct + (blanks > 0) < 2:
        return Factor(name, None, "The same in every row.", usable=False)
    if _SEX.search(words):
        return Factor(name, None, "Many countries, the EU's among them, forbid rating by sex.")
    if _PREMIUM.search(words):
        return Factor(name, None, "A premium, not a risk factor.")
    if _DATE.search(words) and distinct > MOST_CODES and not re.search(r"\bage\b", words):
        return Factor(name, None, "A date, which new policies will lie beyond.")
    coded = name == portfolio.columns.territory or _CODE.search(words)
    if numeric and distinct > MOST_CODES and not coded:
        if blanks:
            return Factor(name, None, f"Blank in {blanks:,} rows; a smooth needs every value.")
        return Factor(name, Term("smooth", (name,)))
    if distinct > MOST_PROPOSED_LEVELS:
        return Factor(name, None, f"Too many levels to propose ({distinct:,}).")
    return Factor(name, Term("categorical", (name,)))


def _is_identifier(table: Table, name: str) -> bool:
    distinct = table.distinct(name)
    if _ID.search(_words(name)) and distinct > MOST_PROPOSED_LEVELS:
        return True
    if distinct < max(len(table), MOST_PROPOSED_LEVELS):
        return False
    if not table.is_numeric(name):
        return True
    # Unique whole numbers might be sums insured. Ids are dense, or else in order.
    values = table.parse(name)
    in_sequence = np.ptp(values) < 2 * len(values) or (np.diff(values) > 0).all()
    return bool((values % 1 == 0).all() and in_sequence)


def _follows_claims(portfolio: Portfolio, name: str) -> bool:
    """Whether a column varies only with a claim, or is a ratio of the role columns."""
    table, claimed = portfolio.table, portfolio.claims > 0
    if (~claimed).sum() >= max(claimed.sum(), 30):
        codes = table.cell_codes(name)
        usual = codes == np.bincount(codes[~claimed]).argmax()
        quiet, loud = usual[~claimed].mean(), usual[claimed].mean() if claimed.any() else 1.0
        if (quiet == 1 and loud < 1) or (quiet > 0.97 and loud < 0.3):
            return True
    if not table.is_numeric(name) or claimed.sum() < 10:
        return False
    values = table.parse(name)[claimed]
    claims, amount = portfolio.claims[claimed], portfolio.amount[claimed]
    exposure = portfolio.exposure[claimed]
    return table.distinct(name) > MOST_CODES and any(
        np.isclose(values, derived, rtol=0.01).mean() > 0.95
        for derived in (claims, amount, amount / claims, claims / exposure, amount / exposure)
    )


def _words(name: str) -> str:
    """`DrivGender` and `driv_gender` both become `driv gender`."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain)
    return " ".join(re.findall(r"[a-z0-9]+", spaced.lower()))
