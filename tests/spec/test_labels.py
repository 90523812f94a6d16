"""The reader's words."""

import pandas as pd
import pytest

from pricing_core import InputError, Spec
from pricing_core.errors import percent
from pricing_core.spec.labels import Labels

LABELS = Labels(
    currency="EUR",
    columns={"age": "Driver’s age", "age2": "Second driver", "power": "Power", "cover": "Cover"},
    units={"power": "kW"},
    levels={"cover": {"A": "Basic", "B": "Full"}},
)


@pytest.mark.parametrize(
    ("title", "said"),
    [
        ("age", "Driver’s age"),
        ("age2", "Second driver"),
        ("age × power", "Driver’s age × Power (kW)"),
        ("s(age)", "s(Driver’s age)"),
        ("Frequency by age", "Frequency by Driver’s age"),
        ("Average age of the book", "Average age of the book"),
        ("mileage", "mileage"),
    ],
)
def test_only_whole_names_are_labelled(title, said):
    assert LABELS.name(title) == said


@pytest.mark.parametrize(
    ("factor", "label", "said"),
    [
        ("cover", "A", "Basic"),
        ("cover", "A + C", "Basic + C"),
        ("cover", "AB", "AB"),
        ("fuel", "A", "A"),
        ("cover × fuel", "B × A", "Full × A"),
        ("age × cover", "age under 25, cover A or B", "Driver’s age under 25, Cover Basic or Full"),
    ],
)
def test_a_level_is_labelled_in_its_own_column(factor, label, said):
    assert LABELS.of_class(factor, label) == said


def test_a_message_gets_labels_for_what_it_quotes():
    said = LABELS.sentence("The tariff's level 'A' of 'cover' has no claim.")
    assert said == "The tariff's level “Basic” of “Cover” has no claim."


def test_a_table_for_programs_keeps_the_files_names():
    frame = pd.DataFrame(
        {"factor": ["cover", "fuel"], "class": ["A", "A"], "against": float("nan")}
    )
    beside = LABELS.beside(frame)
    assert beside[frame.columns].equals(frame)
    assert beside.iloc[:, 3:].to_dict("list") == {
        "factor_label": ["Cover", "fuel"],
        "class_label": ["Basic", "A"],
    }
    assert Labels().beside(frame).equals(frame)


def test_amounts_and_percentages_have_no_negative_zero():
    assert [LABELS.money(1234.5, 2), Labels(currency="€").money(-0.1)] == ["EUR 1,234.50", "€0"]
    assert [percent(0.9999, 1), percent(0.9, 1)] == ["0.0%", "−10.0%"]


def test_labels_are_stored_and_must_differ():
    spec = Spec(labels=LABELS)
    assert Spec.from_toml(spec.to_toml()) == spec
    assert "labels" not in Spec().to_toml()
    with pytest.raises(InputError, match="'Age' is given twice"):
        Spec.from_dict({"labels": {"columns": {"a": "Age", "b": "Age"}}})


def test_a_waterfalls_factor_is_a_number_and_its_step_the_name():
    steps = pd.DataFrame({"step": ["cover"], "detail": ["A"], "factor": [1.2]})
    assert LABELS.table(steps).to_numpy().tolist() == [["Cover", "Basic", 1.2]]
