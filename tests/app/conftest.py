import json
import sys
from concurrent.futures import wait
from itertools import count

import plotly.io
import pytest
from streamlit.components.v2.component_manager import BidiComponentManager
from streamlit.testing.v1 import AppTest

from app.work import Work
from pricing_core import Spec
from pricing_core.resources import ROOT
from pricing_core.runs.files import File
from pricing_core.runs.inputs import Inputs
from pricing_core.runs.run import Run

_STAMPS = count()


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

    def live(self, kind):
        """The data of the page's live components of one kind, by the id of each."""
        found = (item.proto for item in self.app.get("bidi_component"))
        own = (proto for proto in found if proto.component_name == kind)
        return {proto.id: json.loads(json.loads(proto.json)) for proto in own}

    def slider(self, label):
        sliders = self.live("liveSlider").items()
        return next((key, data) for key, data in sliders if data["label"].startswith(label))

    def send(self, key, value):
        """What the browser does when a live slider or a cut is released."""
        states = self.app._tree.get_widget_states()
        sent = {"sent": {"value": value, "stamp": str(next(_STAMPS))}}
        states.widgets.add(id=key, json_value=json.dumps(sent))
        assert not self.app._run(states).exception
        return self

    def slide(self, label, value):
        key, data = self.slider(label)
        assert value in data["values"]
        return self.send(key, value)

    def factor(self, name, model="frequency"):
        return self.open("factors", factor=name, model=model)

    def upload(self, **files):
        for label, (name, content) in files.items():
            self.widget("file_uploader", label).set_value((name, content, "text/plain"))
        return self.click("Load files")

    @property
    def work(self):
        return self.app.session_state["work"]

    @property
    def metrics(self):
        return {metric.label.replace("\\", ""): metric.value for metric in self.app.metric}

    @property
    def errors(self):
        return " ".join(error.value for error in self.app.error).replace("\\", "")

    @property
    def charts(self):
        """Every figure on the page, by title, validated by plotly."""
        specs = [chart.proto.spec for chart in self.app.get("plotly_chart")]
        figures = {figure.layout.title.text: figure for figure in map(plotly.io.from_json, specs)}
        for data in self.live("liveChart").values():
            title = " · ".join(filter(None, (data["title"], data["caption"])))
            figures[title] = plotly.io.from_json(data["figure"])
        return figures

    @property
    def zones(self):
        (data,) = self.live("liveZones").values()
        return len(data["now"]["colours"])

    @property
    def text(self):
        return " ".join(item.value for item in (*self.app.markdown, *self.app.caption)).replace(
            "\\", ""
        )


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
