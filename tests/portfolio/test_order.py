"""The order of levels."""

import io
import random

import numpy as np
import pandas as pd
import pytest

from pricing_core import InputError, Spec, fit
from pricing_core.portfolio.order import in_order, known_order
from pricing_core.portfolio.reading.files import parse_table, read_table
from tests.helpers import spec_of

ORDERS = [
    "<25|25-39|40-59|60+",
    "<=25|26 - 39|>39",
    "≤ 5|6–10|≥ 11",
    "<25|25|>25",
    "-25|25-60|+60",
    "under 25|25 to under 40|40 to 59|60 and over",
    "25 and under|26 to 64|over 64",
    "up to 5|up to 10|10 and up",
    "less than 1 year|1 to 2 years|more than 2 years",
    "no more than 5|more than 5",
    "moins de 25 ans|de 25 à 39 ans|40 ans et plus",
    "moins d'un an|1 à 5 ans|plus de 5 ans",
    "jusqu'à 25|26-60|à partir de 61",
    "jonger dan 25|25 t/m 39|40 jaar en ouder",
    "tot 25|25 tot 60|vanaf 60",
    "unter 25|25 bis 39|über 39",
    "bis 24|25-59|60 und älter",
    "(-Inf,25]|(25,100]|(100, Inf]",
    "[0,500)|[500,1e+03)|[1e+03,2e+04]",
    "(-0.001, 1.5]|(1.5, 12.0]|(12.0, 100.0]",
    "<5,000|5,000-9,999|10,000-49,999|50,000+",
    "bis 500|500-1.000|1.000-20.000|ab 20.000",
    "0-999 €|1 000-9 999 €|10 000 € et plus",
    "<1,2|1,2-1,6|1,6-2|>2",
    "<500|500-5k|5-20k|20k-1M|1M+",
    "3 weeks|6 months|1 year|18 months|2 years",
    "6m|1y|3y+",
    "under 6 months|6-12 months|1-2 years|2+ years",
    "<100 m|100-500 m|1km|>5 km",
    "-10 to -6|-5 to -1|0|1 to 5",
    "Age <25|Age 25-39|Age 100+",
    "age<25|25<=age<40|40<=age",
    "0|1|2|3+",
    "none|one|two|three or more",
    "5%|10%|100%",
    "P2|P9|P10",
    "zone-1|zone-2|zone-10",
    "1. low|2. medium|3. high",
    "A: under 25|B: 25-39|C: 40+",
    "A|B|C|E",
    "Group A|Group B",
    "I|II|IV|V|IX",
    "TPL|TPL+|TPL++",
    "No|Yes",
    "-2|-1.5|0|10",
]


@pytest.mark.parametrize("written", ORDERS)
def test_names_that_show_their_order(written):
    labels = written.split("|")
    assert known_order(random.Random(0).sample(labels, len(labels))) == labels
    assert in_order(["Unknown", *labels[::-1]]) == [*labels, "Unknown"]


@pytest.mark.parametrize(
    "written",
    [
        "low|medium|high",
        "L|M|H",
        "bronze|silver|gold",
        "<25|25-39|other",
        "18-30|25-40",
        "M1|B1|B2",
        "1.1|1.10|1.2",
        "new|1-5|6+",
        "2 doors|3 seats",
        "500m|1 mile",
    ],
)
def test_names_that_do_not(written):
    assert known_order(written.split("|")) is None


def book(levels):
    """200 policies for each level, with the frequencies 0.3, 0.2 and 0.1."""
    claims = np.concatenate([np.arange(200) < count for count in (60, 40, 20)]).astype(int)
    return pd.DataFrame({"exposure": 1.0, "claims": claims, "band": np.repeat(levels, 200)})


FALLING = spec_of(["band"], frequency={"monotone": {"band": "decreasing"}})


def frequencies(data, spec=FALLING):
    return fit(data, spec).premiums["glm_frequency"][::200].round(6).tolist()


def test_a_monotone_factor_follows_its_bands():
    assert frequencies(book(["<25", "25-59", "60+"])) == [0.3, 0.2, 0.1]


def test_an_order_that_is_not_known_is_asked_for():
    frame = book(["low", "medium", "high"])
    for spec in (FALLING, FALLING.replace(level_order={"band": ["low", "high"]})):
        with pytest.raises(InputError, match=r"'band' is to be monotone.*\[level_order\]"):
            fit(frame, spec)
    spec = FALLING.replace(level_order={"band": ["Low", "medium", "high", "unseen"]})
    assert frequencies(frame, Spec.from_toml(spec.to_toml())) == [0.3, 0.2, 0.1]


def test_the_user_overrules_the_names():
    spec = FALLING.replace(level_order={"band": [3, 1, 2]})
    assert frequencies(book([3, 1, 2]), spec) == [0.3, 0.2, 0.1]


@pytest.mark.parametrize("form", ["to_parquet", "to_feather", "to_stata"])
def test_an_order_that_the_file_states(form):
    levels = ["low", "medium", "high"]
    frame = book(levels)[::-1].astype({"band": pd.CategoricalDtype(levels, ordered=True)})
    getattr(frame.reset_index(drop=True), form)(file := io.BytesIO())
    table = parse_table(file.getvalue(), "f")
    assert (table.levels("band").labels, table.has_order("band")) == (tuple(levels), True)
    assert frequencies(frame) == [0.1, 0.2, 0.3]


def test_an_alphabetical_default_does_not_overrule_the_numbers():
    frame = book(["<25", "25-59", "60+"])
    frame["band"] = pd.Categorical(frame["band"], ordered=True)
    assert read_table(frame).levels("band").labels == ("<25", "25-59", "60+")


def test_a_stated_order_that_contradicts_the_bands_is_asked_about():
    frame = book(["<25", "25-59", "60+"])
    frame["band"] = pd.Categorical(frame["band"], ["60+", "<25", "25-59"], ordered=True)
    with pytest.raises(InputError, match="level_order"):
        fit(frame, FALLING)


def test_a_fold_keeps_the_order_of_the_whole():
    table = read_table(book(["A", "B", "D"]))
    assert table.alike(table.frame[200:], ["band"]).has_order("band")
