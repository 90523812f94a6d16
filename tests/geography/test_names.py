"""Place names from a boundary file."""

import pandas as pd

from pricing_core.geography.names import chosen, place_names

FIELDS = pd.DataFrame(
    {
        "province": ["North", "North", "South", "South"],
        "nis": ["BE11001", "BE11002", "BE21003", "BE21004"],
        "name_nl": ["Aarle", "Beek", "Dorp", None],
        "name_fr": [None, None, "Village", "Eglise"],
    }
)


def test_names_are_joined_filled_from_another_language_or_taken_from_a_chosen_field():
    names = place_names(FIELDS, ["01", "1", "2", "3"], ["1", "2", "3", "4"])
    assert "nis" not in names
    assert chosen(names, None) == ("Aarle, Beek", "Dorp", "Eglise", "")
    assert chosen(names, "province") == ("North", "South", "South", "")
    assert chosen({}, None) is None
