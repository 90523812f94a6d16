"""Changes of settings in a reader's words, for the history and the buttons that undo them."""

import re
from collections.abc import Iterable

from pricing_core.errors import InputError, listing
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
}
_VALUES = {"increasing": "never falls", "decreasing": "never rises", "True": "yes", "False": "no"}
_UNSAID = ("classes", "covers", "commercial")
_NOTHING = ("not set", "none")
_CHANGE = re.compile(r"([a-z_]+(?:\.[^:;]+)?): ([^;]*) → ([^;]*)")


def setting_in_words(path: str, labels: Labels) -> str:
    """`frequency.classes.ageph.count` as "Frequency, Driver's age, number of classes"."""
    parts = [part for part in path.split(".") if part not in _UNSAID] or [path]
    words = (labels.columns.get(p) or _WORDS.get(p) or p.replace("_", " ") for p in parts)
    said = ", ".join(words)
    return said[0].upper() + said[1:]


def event_in_words(text: str, labels: Labels) -> str:
    """A line of a project's history, in which a change is "path.of.setting: old → new"."""
    found = {part: _CHANGE.fullmatch(part) for part in text.split("; ")}
    said = _in_words(((c[1], c[2], c[3]) for c in found.values() if c), labels)
    return "; ".join(said + [part for part, change in found.items() if not change]) or text


def change_in_brief(old: Spec, new: Spec) -> str:
    """The first two things that differ."""
    said = _in_words(changed_settings(old, new).itertuples(index=False, name=None), new.labels)
    return "; ".join(said[:2]) + f" and {len(said) - 2} more" * (len(said) > 2)


def _in_words(changes: Iterable[tuple[str, str, str]], labels: Labels) -> list[str]:
    """Each setting with its values; of a list, only what came and went. Manual changes lead."""
    manual, said = dict[str, set[str]](), []
    for setting, before, after in changes:
        is_flat = setting.endswith(".cuts") and after == "none"
        if ".made_for." in setting or (before in _NOTHING and after in _NOTHING and not is_flat):
            continue
        if setting.startswith("labels."):
            said.append("Labels changed")
            continue
        if found := re.search(r"commercial\.changes\.(\d+)", setting):
            done = "removed" if after == "not set" else "made" if before == "not set" else "altered"
            manual.setdefault(found[1], set()).add(done)
        else:
            said.append(
                f"{setting_in_words(setting, labels)}: {_move(setting, before, after, labels)}"
            )
    first = (f"Manual change {n} {min(d) if len(d) == 1 else 'altered'}" for n, d in manual.items())
    return [*first, *dict.fromkeys(said)]


def _move(setting: str, before: str, after: str, labels: Labels) -> str:
    if setting.endswith((".terms", ".excluded")):
        was, now = (_terms(text, labels) for text in (before, after))
    elif setting.endswith(".cuts") and before not in _NOTHING and after not in _NOTHING:
        was, now = before.split(", "), after.split(", ")
    else:
        if ".merged." in setting or "base_levels." in setting:
            before, after = (
                labels.of_class(setting.rpartition(".")[2], t) for t in (before, after)
            )
        before, after = (_VALUES.get(t, t[:60] + "…" * (len(t) > 60)) for t in (before, after))
        return after if before in _NOTHING else f"{before} → {after}"
    moves = {"with": [n for n in now if n not in was], "without": [w for w in was if w not in now]}
    said = (f"{word} {listing(held, most=4)}" for word, held in moves.items() if held)
    return ", ".join(said) or "in another order"


def _terms(text: str, labels: Labels) -> list[str]:
    """The names of the terms in a list, as `changed_settings` writes it."""
    written = re.findall(r"(?:`[^`]*`|\((?:`[^`]*`|[^)])*\)|[^,])+", text)
    try:
        return [labels.name(Term.parse(t).name) for t in written if text not in _NOTHING]
    except InputError:  # a name with a semicolon has cut a line of the history short
        return written
