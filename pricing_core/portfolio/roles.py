"""Guesses the role of columns from their names in English, French, Dutch or German.

A name is matched as a whole against a list of known names, or word by word against patterns, by
which `CLM_CNT_TOT` is a claim count.
"""

import re
import unicodedata
from collections.abc import Iterable, Mapping

import numpy as np

from pricing_core.portfolio.table import Table

# In lower case, without accents, punctuation or a unit in brackets; the likelier ones come first.
# Those after a bar can mean other things, and give way to a name whose words are clear.
_POLICY = """
    policyid idpol idpolicy polid policynumber policyno policynr polno contractid numeropolice
    numpolice nopolice npolice idpolice numerodepolice numerocontrat numcontrat idcontrat
    polisnummer polisnr polisid policennummer vertragsnummer vertragsnr
    versicherungsscheinnummer vsnr | policy police polis contrat vertrag
"""
_PERIOD = """
    year policyyear underwritingyear uwyear calendaryear annee exercice jaar polisjaar boekjaar
    jahr geschaftsjahr period periode
"""
_AMOUNT = """
    claimamount claimsamount totalclaimamount claimcost claimscost claimcst0
    incurred incurredloss incurredamount incurredclaims totalloss lossamount montantsinistres
    montantsinistre montantdessinistres chargesinistres chargesinistre coutsinistres
    coutsinistre coutdessinistres couttotal schadebedrag schadelast schadekosten schadenaufwand
    schadenhohe schadenhoehe schadensumme schadenbetrag schadenzahlung
    | amount totalamount losses loss payment
    payments paid cost montant cout charge bedrag betrag aufwand
"""
PORTFOLIO_ROLES = {
    "id": f"id {_POLICY}",
    "period": _PERIOD,
    "exposure": """
        exposure expo earnedexposure exposureyears exposuremonths exposuredays policyyears
        vehicleyears yearsatrisk riskyears timeonrisk timeatrisk
        exposition anneespolice anneesassurance blootstelling
        verzekerdejaren risicojaren polisjaren jahreseinheiten risikojahre bestandsjahre
        versicherungsdauer daysinforce daysinsured daysatrisk monthsinsured
        | exp insured duration
        duree duur looptijd dauer laufzeit
    """,
    "start": """
        startdate policystart policystartdate coverstart inceptiondate inception effectivedate
        datestart begindate datedebut datededebut dateeffet datedeffet debut ingangsdatum
        begindatum startdatum versicherungsbeginn beginn start
    """,
    "end": """
        enddate policyend policyenddate coverend expirydate expirationdate expiry dateend
        datefin datedefin dateecheance fin einddatum vervaldatum enddatum versicherungsende
        ablauf ende end
    """,
    "claims": """
        nclaims claimnb nbclaim nbclaims claimcount claimscount numclaims numberofclaims
        noofclaims claimnumber nclaim clmcnt nbsinistres nbsinistre nbsin nsin
        nombredesinistres
        nombresinistres aantalschades aantalschaden aantalschadegevallen aantalclaims
        schadeaantal schadenanzahl anzahlschaden anzahlschaeden anzahlderschaden schadenzahl
        | claims sinistres schades schaden schaeden count
    """,
    "amount": _AMOUNT,
    "territory": """
        postcode postalcode zipcode zip territory municipality codepostal codeinsee insee
        commune gemeente postleitzahl plz gemeinde district pc cp
    """,
    "longitude": "longitude long lon lng lengtegraad langengrad laengengrad easting",
    "latitude": "latitude lat breedtegraad breitengrad northing",
}
CLAIM_ROLES = {
    "id": f"{_POLICY} id",
    "period": f"{_PERIOD} accidentyear schadenjahr schadejaar",
    "date": """
        occurdate occurrencedate claimdate lossdate accidentdate dateofloss datesinistre
        datedusinistre datesurvenance datedesurvenance schadedatum schadendatum schadentag | date
        datum
    """,
    "amount": _AMOUNT,
    "cover": """
        guarantee cover coverage peril claimtype garantie dekking waarborg deckung schadenart
    """,
}

_WORDS = {
    "claim": "claim claims clm clms loss losses sinistre sinistres sin schade schades schaden",
    "count": "n nb nbr nbre num number cnt ct count counts nombre aantal anzahl anz",
    "amount": "amt amts amount amounts cost costs cst montant mnt mt cout couts charge chg "
    "bedrag betrag aufwand kosten",
    "incurred": "incurred incur incd ultimate",
    "inc": "inc ult",
    "paid": "paid pd payment payments pmt",
    "exposure": "expo expos exposure exposures exposition exposr blootstelling",
    "exp": "exp",
    "earned": "earned earn ern ernd erd acquise acquises",
    "weight": "weight weights wt wgt",
    "years": "years yrs annees jaren jahre",
    "unit": "year yr months mths mois days jours dagen tage",
    "risk": "car veh vehicle house risk",
    "policy": "pol policy plcy police polis contract contrat vertrag",
    "number": "id num no nr nbr number key ref numero nummer",
    "cover": "cover coverage cov cvg term period risk garantie",
    "start": "start strt begin beg eff effective incept inception incep debut deb effet",
    "end": "end exp expiry expir expiration fin ende echeance",
    "from": "from von van",
    "to": "to until till thru bis tot",
    "valid": "valid",
    "date": "date dt dat datum",
    "event": "occur occ occurrence accident acc survenance surv",
    "": "total tot ttl of de des du d der in eur usd gbp chf gross",
}
"""The words of each kind that `_PATTERNS` names. Those of the empty kind are ignored in a name."""
_PATTERNS = {
    "id": ["policy number"],
    "exposure": [
        "earned exposure|exp|years|unit risk? policy? years? unit?",
        "exposure weight? policy? years? unit?",
        "exp weight",
    ],
    "start": ["start date|policy|cover date? policy? cover?", "from date|cover|policy|valid date?"],
    "end": ["end date|policy|cover date? policy? cover?", "to date|cover|policy|valid date?"],
    "claims": ["claim count incurred? inc?"],
    "amount": [
        "claim incurred|inc amount?",
        "incurred amount?",
        "claim amount",
        "paid claim|amount amount?",
    ],
    "date": ["claim|event date claim?"],
}
"""For each role, the patterns that its name may fit, the likelier first.

A pattern lists kinds of word from `_WORDS`, which a name may have in any order. A bar separates
alternatives, and ? marks a kind as optional.
"""
_KINDS = {
    word: {kind for kind, names in _WORDS.items() if word in names.split()}
    for word in " ".join(_WORDS.values()).split()
}
_GLUED = re.compile("|".join(sorted((w for w in _KINDS if len(w) > 1), key=len, reverse=True)))
PAST = re.compile(
    r"\b(prior|previous|prev|past|last|hist|history|free|no(?! of)|since|discount|bonus|lag"
    r"|anterieurs?|antecedents?|sans)\b|frei|vrij|vorschad"
)
"""The words of a claims history, which is known when a policy is sold."""
PREMIUM = re.compile(
    r"\b(prem|premiums?|prime|premie|pramie|praemie|beitrag|[gn][we]p|cotisation|commission)\b"
)
_RESERVE = re.compile(r"reserv|outstanding|\b(os|rbns|provisions?|voorziening)\b|ruckstell")
_OTHER_MEANING = re.compile(
    r"\d|\b(avg|average|mean|moyen|gem|max|min|log|ln|limit|cap|capped|large|excess|xs|ratio|rate"
    r"|freq|flag|ind|id|ref|type|code|date|pred|predicted|expected|fitted|reserve|res|os|open|ibnr"
    r"|year|years|yrs|per|net|recovery|deductible|prem|premium|handling|fee)\b"
)


def guess_roles(table: Table, known: Mapping[str, str] = PORTFOLIO_ROLES) -> dict[str, str]:
    """Map each of the `known` roles to the column whose name fits it, if any does.

    For each role it tries a clear whole name, a pattern of words, a vague whole name such as
    `amount`, and last a pattern with one extra word. A pattern that several columns fit chooses
    none of them. Longitude and latitude are kept only as a pair, and so are start and end.
    """
    by_name = {_joined(name): name for name in reversed(table.names)}
    roles: dict[str, str] = {}
    for role, names in known.items():
        clear, vague = (
            [by_name[name] for name in part.split() if name in by_name]
            for part in names.partition("|")[::2]
        )
        free = [name for name in table.names if name not in roles.values()]
        matches = clear or _by_words(table, free, role) or vague
        if matches := matches or _by_words(table, free, role, but_one=True):
            roles[role] = matches[0]
    for first, second in (("longitude", "latitude"), ("start", "end")):
        if not (first in roles and second in roles):
            roles.pop(first, None)
            roles.pop(second, None)
    return roles


def is_named_for(name: str, *roles: str) -> bool:
    """Whether a column's name alone would give it one of these roles in a portfolio."""
    return any(
        has_usual_name(name, role) or any(_fits(name, p) for p in _PATTERNS.get(role, ()))
        for role in roles
    )


def unused_reserve(amount: str, names: Iterable[str]) -> str | None:
    """A warning if `amount` is named as paid and another column as a reserve; otherwise None."""
    reserves = [name for name in names if name != amount and _RESERVE.search(words(name))]
    if reserves and re.search(r"\b(paid|pd|payments?|regle\w*|betaald)\b|zahlung", words(amount)):
        return (
            f"Column {amount!r} is taken as the whole cost, without {reserves[0]!r}. If that is "
            "still to be paid, premiums are too low: give their sum as the amount."
        )
    return None


def has_usual_name(name: str, role: str) -> bool:
    """Whether the whole name is a known one for a portfolio's role."""
    return _joined(name) in PORTFOLIO_ROLES[role].split()


def words(name: str) -> str:
    """Split a name into lower-case words without accents: `DrivGender1` is `driv gender 1`."""
    plain = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", plain)
    return " ".join(re.findall(r"[a-z]+|[0-9]+", spaced.lower().replace("ß", "")))


def _unbracketed(name: str) -> str:
    return words(re.sub(r"\(.*\)|\[.*\]", "", name))


def _joined(name: str) -> str:
    return _unbracketed(name).replace(" ", "")


def _by_words(table: Table, names: list[str], role: str, *, but_one: bool = False) -> list[str]:
    """Match names against the role's patterns in turn, and stop at the first that any name fits.

    Returns a list of that one name, or an empty list if none or several fit. With `but_one`, only a
    count or an amount is looked for, and it may have one other word, such as its cover's name. That
    word must not change the meaning, as `prior` or `avg` would.
    """
    if but_one:
        names = [n for n in names if not (PAST.search(words(n)) or _OTHER_MEANING.search(words(n)))]
    for pattern in _PATTERNS.get(role, ()) if role in ("claims", "amount") or not but_one else ():
        found = [name for name in names if _fits(name, pattern, others=int(but_one))]
        if role in ("claims", "amount", "exposure"):
            found = [name for name in found if _holds_figures(table, name, role)]
        if found:
            return found if len(found) == 1 else []
    return []


def _fits(name: str, pattern: str, others: int = 0) -> bool:
    """Whether a name has a word for each required kind of a pattern, and at most `others` more."""
    left: list[str] = []
    for word in _unbracketed(name).replace("no of", "number of").split():
        glued = _GLUED.findall(word)  # as in NUMCLM
        left += glued if word not in _KINDS and "".join(glued) == word else [word]
    for slot in pattern.split():
        kinds = set(slot.removesuffix("?").split("|"))
        if word := next((w for w in left if kinds & _KINDS.get(w, set())), ""):
            left.remove(word)
        elif not slot.endswith("?"):
            return False
    return sum("" not in _KINDS.get(word, ()) for word in left) <= others


def _holds_figures(table: Table, name: str, role: str) -> bool:
    """Whether a column's first 1,000 rows suit a numeric role: some are numbers, or all are blank.

    A claim count needs a value below 1,000, since `CLM_NUM` can also be a serial number.
    """
    first = table.changed(frame=table.frame[[name]].head(1000))
    values = first.guess_numbers(name)
    if not len(values := values[~np.isnan(values)]):
        return bool(first.empty(name).all())
    return role != "claims" or bool(values.min() < 1000)
