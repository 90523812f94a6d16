import json
import sys
from concurrent.futures import wait

import plotly.io
import pytest
from streamlit.components.v2.component_manager import BidiComponentManager
from streamlit.testing.v1 import AppTest

from app.state import Work
from pricing_core import Spec
from pricing_core.resources import ROOT
from pricing_core.runs.files import File
from pricing_core.runs.inputs import Inputs
from pricing_core.runs.run import Run


class Visitor:
    """An AppTest that fails on any exception in a page."""

    def __init__(self, frame=None, spec=None, boundaries=None, address=None):
        self.app = AppTest.from_file(str(ROOT / "app" / "main.py"), default_timeout=120)
        self.app.query_params.update(address or {})
        if frame is not None:
            inputs = Inputs(File("policies.csv", data=frame), boundaries)
            self.app.session_state["work"] = Work(Run.open(inputs, spec or Spec()))
        self.run()

    def run(self, _changed_widget=None):
        self.app.run()
        assert not self.app.exception
        return self

    def open(self, page, **state):
        self.app.switch_page(f"views/{page}.py")
        for key, value in state.items():
            self.app.session_state[key] = value
        return self.run()

    def wait(self, page, **state):
        """Open a page once the jobs that it has started are done."""
        self.open(page, **state)
        wait([job.future for job in self.work.jobs.by_name.values()], 120)
        return self.open(page, **state)

    def widget(self, kind, label):
        return next(item for item in getattr(self.app, kind) if item.label.startswith(label))

    def set(self, kind, label, value):
        return self.run(self.widget(kind, label).set_value(value))

    def click(self, label):
        return self.run(self.widget("button", label).click())

    def upload(self, **files):
        for label, (name, content) in files.items():
            self.widget("file_uploader", label).set_value((name, content, "text/plain"))
        return self.click("Load files")

    @property
    def work(self):
        return self.app.session_state["work"]

    @property
    def metrics(self):
        return {metric.label: metric.value for metric in self.app.metric}

    @property
    def errors(self):
        return " ".join(error.value for error in self.app.error).replace("\\", "")

    @property
    def charts(self):
        """Every figure on the page, by title, validated by plotly."""
        specs = [chart.proto.spec for chart in self.app.get("plotly_chart")]
        live = (item.proto for item in self.app.get("bidi_component"))
        specs += [json.loads(p.json)["figure"] for p in live if p.component_name == "live_chart"]
        return {figure.layout.title.text: figure for figure in map(plotly.io.from_json, specs)}


@pytest.fixture(autouse=True)
def _own_main_module(monkeypatch):
    """Streamlit makes the page `__main__`, which a process that is spawned later would run."""
    monkeypatch.setitem(sys.modules, "__main__", sys.modules["__main__"])


@pytest.fixture(autouse=True)
def _no_search_for_components(monkeypatch):
    """The app uses no packaged one, and each AppTest would spend a second looking."""
    monkeypatch.setattr(
        BidiComponentManager, "discover_and_register_components", lambda *_, **__: None
    )


@pytest.fixture
def visit():
    return Visitor


@pytest.fixture
def visitor(small_demo):
    return Visitor(small_demo.policies, small_demo.spec, small_demo.boundaries)
