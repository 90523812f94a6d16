import sys

import pytest

import run


@pytest.mark.parametrize(("minor", "age"), [(10, "old"), (run.NEWEST_PYTHON[1] + 1, "new")])
def test_a_python_that_the_pins_lack_is_named(monkeypatch, minor, age):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "version_info", (3, minor, 0))
        with pytest.raises(SystemExit, match=f"Python 3.{minor} is too {age}"):
            run.main(["setup"])
