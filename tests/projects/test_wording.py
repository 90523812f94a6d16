"""Changes of settings in a reader's words."""

import pytest

from pricing_core.projects.store import _described
from pricing_core.projects.wording import change_in_brief, event_in_words
from tests.helpers import spec_of

BEFORE = spec_of(["cover", "s(age)"], labels={"columns": {"age": "Age"}}, commercial={}).replace(
    frequency={"classes": {"age": {"cuts": [25, 40.5]}}}
)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"alpha": 5}, "Frequency, α: 5"),
        (
            {"terms": ["s(age)", "ti(age, power)"]},
            "Frequency, terms: with Age × power, without cover",
        ),
        ({"classes": {"age": {"cuts": [27, 40.5]}}}, "Frequency, Age, cuts: with 27, without 25"),
        ({"merged": {"cover": [["A", "B"]]}}, "Frequency, groups, cover: A + B"),
        ({"monotone": {"age": "decreasing"}}, "Frequency, direction, Age: never rises"),
        ({"changes": [{"factor": "cover", "remove": True}]}, "Manual change 1 made"),
    ],
)
def test_the_history_and_the_undo_button_say_the_same(keys, said):
    after = BEFORE.replace(**{"commercial" if "changes" in keys else "frequency": keys})
    assert change_in_brief(BEFORE, after) == said
    line = "; ".join([*_described(BEFORE, after), "Notes edited"])
    assert event_in_words(line, after.labels) == f"{said}; Notes edited"
