"""Changes of settings in a reader's words, for the history and the buttons that undo them."""

import re

from pricing_core.errors import listing
from pricing_core.projects.versions import changed_settings
from pricing_core.spec import Spec
from pricing_core.spec.labels import Labels
from pricing_core.terms import Term

_WORDS = {
    "alpha": "α",
    "alpha_by_factor": "α tuned by factor",
    "base_levels": "base class",
    "changes": "manual change",
    "count": "number of classes",
    "excluded": "barred terms",
    "merged": "groups",
    "min_class_share": "minimum class share",
    "monotone": "direction",
    "step": "step",
}
_UNSAID = ("classes", "covers", "commercial")


def setting_in_words(path: str, labels: Labels) -> str:
    """`frequency.classes.ageph.count` as "Frequency, Driver's age, number of classes"."""
    parts = [part for part in path.split(".") if part not in _UNSAID] or [path]
    words = (labels.columns.get(p) or _WORDS.get(p) or p.replace("_", " ") for p in parts)
    said = ", ".join(words)
    return said[0].upper() + said[1:]


def event_in_words(text: str, labels: Labels) -> str:
    """A line of a project's history, whose changes start with the path of their setting."""
    paths = r"(?:^|(?<=; ))[a-z_]+(?:\.[^:;]+)?(?=: [^;]* → )"
    return re.sub(paths, lambda found: setting_in_words(found[0], labels), text)


def change_in_brief(old: Spec, new: Spec) -> str:
    """The first two settings that differ, with their values. Of a list, only what came and went."""
    said = []
    for setting, before, after in changed_settings(old, new).itertuples(index=False):
        if ".made_for." in setting:
            continue
        name = setting_in_words(setting, new.labels)
        if found := re.search(r"commercial\.changes\.(\d+)", setting):
            done = "removed" if after == "not set" else "made" if before == "not set" else "altered"
            said.append(f"Manual change {found[1]} {done}")
        elif setting.endswith((".terms", ".excluded")):
            was, now = (_terms(text, new.labels) for text in (before, after))
            moves = [f"with {term}" for term in now if term not in was]
            moves += [f"without {term}" for term in was if term not in now]
            said.append(f"{name}: {listing(moves, most=3)}")
        else:
            said.append(f"{name}: {before[:40]} → {after[:40]}".replace(": not set →", ":"))
    said = list(dict.fromkeys(said))
    return "; ".join(said[:2]) + f" and {len(said) - 2} more" * (len(said) > 2)


def _terms(text: str, labels: Labels) -> list[str]:
    """The names of the terms in a list, as `changed_settings` writes it."""
    written = re.findall(r"(?:`[^`]*`|\((?:`[^`]*`|[^)])*\)|[^,])+", text)
    return [labels.name(Term.parse(t).name) for t in written if text not in ("not set", "none")]
