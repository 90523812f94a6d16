"""Fingerprints of the risks in a class whose name does not say: a zone, or "elsewhere".

Zone 5 holds other territories once the number of zones changes. A spec therefore records, under
`made_for`, a fingerprint of each such class that a manual change or a merge names.
"""

import hashlib
import re
from collections.abc import Callable, Iterable

from pricing_core.classes.rules import ELSEWHERE, Patches, Rectangles, Rule, Zones
from pricing_core.geography.locators import code_key

MadeFor = dict[str, dict[str, str]]
"""Fingerprints by factor, and then by class label."""
Named = Iterable[tuple[str, str]]
"""Pairs of a factor and a class."""
RuleOf = Callable[[str], Rule | None]
"""Gives a factor's current rule, or None if it has none."""


def recorded(made_for: MadeFor, named: Named, rule_of: RuleOf) -> MadeFor:
    """The fingerprints of the named classes: those on record, and current ones for any others.

    A new one is made only for a zone or "elsewhere". `rule_of` may have to fit a model, so it is
    called only for those.
    """
    found: MadeFor = {}
    for factor, label in dict.fromkeys(named):
        known = made_for.get(factor, {}).get(label)
        if known is None and re.fullmatch(rf"Zone \d+|{re.escape(ELSEWHERE)}", label):
            known = _fingerprint(rule_of(factor), label)
        if known is not None:
            found.setdefault(factor, {})[label] = known
    return found


def moved(made_for: MadeFor, named: Named, rule_of: RuleOf) -> list[tuple[str, str]]:
    """Those of the named classes that still exist, but hold other risks than on record."""
    return [
        (factor, label)
        for factor, label in dict.fromkeys(named)
        if (then := made_for.get(factor, {}).get(label))
        and _fingerprint(rule_of(factor), label) not in (then, None)
    ]


def _fingerprint(rule: Rule | None, label: str) -> str | None:
    """A hash, 12 hex digits long, of a class's territories or rectangles in any order.

    It is None for another kind of rule, or a label that the rule lacks.
    """
    if not isinstance(rule, Zones | Rectangles | Patches) or label not in rule.labels:
        return None
    level = rule.labels.index(label)
    if isinstance(rule, Zones):
        pairs = zip(rule.territories.names, rule.zones, strict=True)
        members = [code_key(name) for name, zone in pairs if zone == level + 1]
    elif isinstance(rule, Patches):
        members = list(rule.labels[1:])  # "elsewhere" is all that they leave
    else:
        members = [repr((box.x, box.y)) for box in rule.rectangles if box.level == level]
    return hashlib.sha256("\n".join(sorted(members)).encode()).hexdigest()[:12]
