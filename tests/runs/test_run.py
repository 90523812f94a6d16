"""One run serves every export, and one `Inputs` every way of bringing a file."""

import hashlib
import json
from collections import Counter

import pandas as pd

from pricing_core import fit
from pricing_core.analysis import impact
from pricing_core.runs import run
from pricing_core.runs.files import File
from pricing_core.runs.inputs import Inputs
from tests.helpers import spec_of

SPEC = spec_of(["cover"], commercial={"impact": {"current_premium": "power"}})


def test_the_summary_and_the_impact_are_computed_once(policies, tmp_path, monkeypatch):
    calls = Counter()

    def count(module, name):
        function = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a, **k: calls.update([name]) or function(*a, **k))

    count(run, "summarise")
    count(impact, "against_column")
    result = fit(policies, SPEC)
    result.save(tmp_path)
    result.table("impact")
    assert calls == {"summarise": 1, "against_column": 1}


def test_what_a_caller_does_to_a_result_reaches_no_file(policies, tmp_path):
    result = fit(policies, SPEC)
    result.summary["warnings"].append("mine")
    table = result.table("price_list")
    table["value"] = 0.0
    result.save(tmp_path)
    assert "mine" not in json.loads((tmp_path / "summary.json").read_text())["warnings"]
    assert pd.read_csv(tmp_path / "price_list.csv")["value"][0] > 0


def test_a_path_and_an_upload_are_the_same_input(policies, tmp_path):
    policies.to_csv(path := tmp_path / "policies.csv", index=False)
    by_path, uploaded = Inputs.of(path), Inputs(File("policies.csv", path.read_bytes()))
    digest = hashlib.sha256(path.read_bytes()).hexdigest()
    assert by_path.origins() == uploaded.origins() == [("portfolio", "policies.csv", digest)]
    assert by_path.prepare(SPEC).totals() == uploaded.prepare(SPEC).totals()
