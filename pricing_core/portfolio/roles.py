"""Column roles, recognised by their common English, French, Dutch and German names."""

import re
import unicodedata
from collections.abc import Mapping

from pricing_core.portfolio.table import Table

# In lower case, without accents, punctuation or a unit in brackets; the likelier ones come first.
_POLICY = """
    policyid idpol idpolicy polid policynumber policyno policynr polno contractid numeropolice
    numpolice nopolice npolice idpolice numerodepolice numerocontrat numcontrat idcontrat
    polisnummer polisnr polisid policennummer vertragsnummer vertragsnr
    versicherungsscheinnummer vsnr policy police polis contrat vertrag
"""
_PERIOD = """
    year policyyear underwritingyear uwyear calendaryear annee exercice jaar polisjaar boekjaar
    jahr geschaftsjahr period periode
"""
_AMOUNT = """
    amount claimamount claimsamount totalamount totalclaimamount claimcost claimscost claimcst0
    incurred incurredloss incurredamount incurredclaims totalloss lossamount montantsinistres
    montantsinistre montantdessinistres chargesinistres chargesinistre coutsinistres
    coutsinistre coutdessinistres couttotal schadebedrag schadelast schadekosten schadenaufwand
    schadenhohe schadenhoehe schadensumme schadenbetrag schadenzahlung losses loss payment
    payments paid cost montant cout charge bedrag betrag aufwand
"""
PORTFOLIO_ROLES = {
    "id": f"id {_POLICY}",
    "period": _PERIOD,
    "exposure": """
        exposure expo exp earnedexposure exposureyears exposuremonths exposuredays policyyears
        vehicleyears yearsatrisk exposition anneespolice anneesassurance blootstelling
        verzekerdejaren risicojaren polisjaren jahreseinheiten risikojahre bestandsjahre
        versicherungsdauer daysinforce daysinsured daysatrisk monthsinsured insured duration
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
        noofclaims claimnumber nclaim clmcnt nbsinistres nbsinistre nbsin nombredesinistres
        nombresinistres aantalschades aantalschaden aantalschadegevallen aantalclaims
        schadeaantal schadenanzahl anzahlschaden anzahlschaeden anzahlderschaden schadenzahl
        claims sinistres schades schaden schaeden count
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
        datedusinistre datesurvenance datedesurvenance schadedatum schadendatum schadentag date
        datum
    """,
    "amount": _AMOUNT,
    "cover": """
        guarantee cover coverage peril claimtype garantie dekking waarborg deckung schadenart
    """,
}


def guess_roles(table: Table, known: Mapping[str, str] = PORTFOLIO_ROLES) -> dict[str, str]:
    """The column for each role whose name is recognised."""
    by_name = {
        words(re.sub(r"\(.*\)|\[.*\]", "", name)).replace(" ", ""): name
        for name in reversed(table.names)
    }
    roles: dict[str, str] = {}
    for role, names in known.items():
        matches = [by_name[name] for name in names.split() if name in by_name]
        if matches:
            roles[role] = matches[0]
    for first, second in (("longitude", "latitude"), ("start", "end")):
        if not (first in roles and second in roles):
            roles.pop(first, None)
            roles.pop(second, None)
    return roles


def words(name: str) -> str:
    """`DrivGender` and `driv_gender` both become `driv gender`."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain)
    return " ".join(re.findall(r"[a-z0-9]+", spaced.lower()))
