"""A visitor's validations: running them in the background, and keeping them with the project."""

import hashlib
from collections.abc import Mapping
from concurrent.futures import wait
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from app.jobs import Job
from app.work import Work, text_without
from pricing_core.facade.checks import Evidence, Validation, validate, validate_covers
from pricing_core.facade.common import InputError, Progress
from pricing_core.facade.settings import ValidationSpec
from pricing_core.facade.sharing import Covers, Run, Version

MOST_ROWS_UNASKED = 1_000_000
WHOLE, FIRST_LOOK = "validation", "first_look"
"""The names of the jobs: with the challengers, and without them."""


class Validated(NamedTuple):
    """By cover, and under "" for their sum or the lone one."""

    validations: dict[str, Validation]
    evidence: dict[str, Evidence]


def settings(work: Work) -> ValidationSpec:
    """The spec's. Without any, a table that departs from the models is judged as it is sold."""
    departs = any(pricing.departs for pricing in work.priced.pricings.values())
    return work.spec.validation or ValidationSpec(tariff="sold" if departs else "retuned")


def digest(work: Work) -> str:
    """Of all that a validation depends on: the files, and the settings that reach a prediction."""
    chosen, texts = settings(work), [origin.sha256 for origin in work.inputs.origins()]
    if work.project and (boundaries := work.project.manifest.boundaries):
        texts.append(boundaries.table)
    texts.append(chosen.model_dump_json())
    for fitted in work.priced.fits.values():
        unused = "commercial", "credibility", "trend", "review", "validation"
        texts.append(text_without(fitted.spec, *unused))
        if chosen.tariff == "sold":
            pricing = fitted.pricing
            texts += [change.model_dump_json(exclude={"reason"}) for change in pricing.changes]
            texts += [pricing.reviewing.model_dump_json(include={"start", "step", "steps"})]
            texts += [str(pricing.settings.balance)]
    return hashlib.sha256("\n".join(texts).encode()).hexdigest()


def job(work: Work, name: str) -> Job | None:
    """`WHOLE` or `FIRST_LOOK`, if it is for the present work."""
    return work.jobs.get(name, digest(work))


def start(work: Work, name: str) -> None:
    """Begin `WHOLE` or `FIRST_LOOK`. Its evidence is saved, unless a fuller one has been."""
    key, project, whole = digest(work), work.project, work.priced.portfolio
    keys = settings(work).model_dump() | ({"challengers": ()} if name == FIRST_LOOK else {})
    fits = {
        n: replace(f, spec=f.spec.replace(validation=keys)) for n, f in work.priced.fits.items()
    }

    def compute(progress: Progress) -> Validated:
        if lone := fits.get(""):
            found = {"": validate(whole, lone.spec, progress, lone)}
        else:
            found = validate_covers(whole, fits, progress)
        evidence = {cover: Evidence.of(own) for cover, own in found.items()}
        if project and project.id:
            with suppress(InputError):  # the notice of failed saves tells of the data folder
                held = project.projects.validations(project.id, key).get(key)
                if held is None or held[""].is_challenged <= evidence[""].is_challenged:
                    project.projects.keep_validation(project.id, key, evidence)
        return Validated(found, evidence)

    work.jobs.start(name, key, compute)


def start_unasked(work: Work) -> None:
    """Begin a first look if it is quick, and no validation of this work has been begun."""
    is_quick = settings(work).split != "folds" and len(work.portfolio) <= MOST_ROWS_UNASKED
    if is_quick and not (job(work, FIRST_LOOK) or job(work, WHOLE)):
        start(work, FIRST_LOOK)


def saved(work: Work) -> dict[str, Evidence]:
    """The evidence that the project has for the present work. It may be empty."""
    if work.project is None or work.project.id is None or work.project.trouble:
        return {}
    key = digest(work)
    return work.project.projects.validations(work.project.id, key).get(key, {})


def inherit(work: Work, version: Version) -> None:
    """Give work that has just got a version's settings its validation too, if on the same data."""
    files, project = work.inputs.digests(), work.project
    if version.evidence and version.sha256 == files and project and project.id and not saved(work):
        project.projects.keep_validation(project.id, digest(work), version.evidence)


def finished(work: Work) -> Validated | None:
    """The fuller of the two jobs that have a result."""
    futures = (own.future for name in (WHOLE, FIRST_LOOK) if (own := job(work, name)))
    return next((f.result() for f in futures if f.done() and not f.exception()), None)


def reported(work: Work, *, patient: bool = False) -> Run | Covers:
    """The run for the exports, with any validation and claim scores of the present spec.

    If `patient` and there is no validation, it waits for a first look.
    """
    kept: Mapping[str, Evidence] = saved(work)
    if patient and not kept:
        start_unasked(work)
        wait([own.future for own in [job(work, FIRST_LOOK)] if own and own.running])
    done = finished(work)
    if done and (not kept or kept[""].is_challenged <= done.evidence[""].is_challenged):
        found, kept = done
    else:
        found = {}
    scores = work.scores() if work.spec.experience and work.spec.experience.scales else None
    if not kept and scores is None:
        return work.priced  # with what it has computed already
    if isinstance(work.priced, Covers):
        return replace(work.priced.validated(found), saved=kept)
    return replace(work.priced, validation=found.get(""), scores=scores, saved=kept)
