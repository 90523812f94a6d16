"""The stage that chooses a model's terms among its candidates."""

from collections.abc import Sequence
from itertools import combinations

from pricing_core.models.response import Response
from pricing_core.models.search import Ranking, ranked, search_terms
from pricing_core.spec.models import MOST_EXHAUSTIVE, SearchSettings
from pricing_core.stages.cache import Context, stage
from pricing_core.stages.effects import Setup, effects_of
from pricing_core.terms import Term, parse_terms


@stage("{model}_search")
def search(context: Context, setup: Setup, settings: SearchSettings) -> Ranking:
    """The leading models, from up to three rounds.

    The first searches the candidates, and the second the interactions of the smooths that won.
    If any of those is chosen, the third gives the candidates another hearing beside it.
    """
    kept, candidates = parse_terms(settings.terms), parse_terms(settings.candidates)
    barred = {frozenset(term.columns) for term in parse_terms(settings.excluded)}

    def progress(message: str, done: float) -> None:
        said = f"{context.model.capitalize()} terms: {message[0].lower()}{message[1:]}"
        context.progress(said, done)

    def among(
        fixed: Sequence[Term], offered: Sequence[Term], response: Response
    ) -> tuple[Ranking, Response]:
        taken = barred | {frozenset(term.columns) for term in fixed}
        terms = [*fixed, *(term for term in offered if frozenset(term.columns) not in taken)]
        effects, own = effects_of(context, setup, terms), settings
        free = frozenset(effect.term for effect in effects if effect.term in offered) - set(fixed)
        if len(free) > MOST_EXHAUSTIVE and settings.search == "exhaustive":
            # The user did not choose how many interactions there are.
            own = settings.model_copy(update={"search": "auto"})
        return search_terms(effects, free, response, own, progress)

    def compute() -> Ranking:
        with context.turn():
            mains, response = among(kept, candidates, setup.response)
            smooths = [term.columns[0] for term in mains.best if term.kind == "smooth"]
            if not settings.search_interactions or len(smooths) < 2:
                return mains
            pairs = [Term("interaction", pair) for pair in combinations(smooths, 2)]
            rounds = [mains, both := among(mains.best, pairs, response)[0]]
            if found := [term for term in both.best if term not in mains.best]:
                needed = {name for term in found for name in term.columns}
                fixed = [t for t in both.best if t in kept or t in found or t.key in needed]
                rounds.append(among(fixed, candidates, response)[0])
        leaders = [leader for ranking in rounds for leader in ranking.leaders]
        return ranked(leaders, sum(ranking.scored - 1 for ranking in rounds) + 1, settings)

    return context.on_disk(compute)
