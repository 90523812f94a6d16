"""Every file of a fit, against what it held when the results were last renewed."""

import shutil
from pathlib import Path

import pytest

from tests.golden.cases import CASES
from tests.golden.digests import differences, digest

RESULTS = Path(__file__).with_name("results")


@pytest.mark.parametrize("case", CASES)
def test_the_files_of_a_fit_are_unchanged(case, tmp_path, request):
    CASES[case]().save(tmp_path)
    found, folder = {f"{p.name}.txt": digest(p) for p in tmp_path.iterdir()}, RESULTS / case
    if request.config.getoption("--renew-golden"):
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        for name, text in found.items():
            (folder / name).write_text(text, "utf-8", newline="\n")
    expected = {path.name: path.read_text("utf-8") for path in folder.iterdir()}
    assert sorted(found) == sorted(expected)
    changed = [f"{n}:\n{line}" for n in found for line in differences(expected[n], found[n])[:3]]
    assert not changed, "\n".join(changed)


@pytest.mark.parametrize(
    ("found", "differs"),
    [("A,1.20000001", False), ("A,1.20001", True), ("B,1.2", True), ("A,1.2\nA,1.2", True)],
)
def test_only_rounding_passes_for_the_same(found, differs):
    assert bool(differences("A,1.2", found)) == differs
