"""A visitor who leaves their browser, and goes on moving a live slider over the websocket."""

import json
import time
from itertools import cycle

from playwright.sync_api import Page, WebSocket
from streamlit.proto.Alert_pb2 import Alert
from streamlit.proto.BackMsg_pb2 import BackMsg
from streamlit.proto.ForwardMsg_pb2 import ForwardMsg
from websockets.sync.client import connect
from websockets.typing import Origin, Subprotocol

from pricing_core.classes.objective import ALPHA_GRID

_VALUES = [ALPHA_GRID[at] for at in (*range(45, 5, -5), *range(5, 45, 5))]


class Recording:
    """What a page has said to the server: its socket's address, its session and its last run."""

    def __init__(self, page: Page) -> None:
        self.address, self.session, self.rerun = "", "", BackMsg()
        page.on("websocket", self._listen)

    def _listen(self, socket: WebSocket) -> None:
        self.address = socket.url
        socket.on("framesent", self._sent)
        socket.on("framereceived", self._received)

    def _sent(self, frame: bytes | str) -> None:
        if isinstance(frame, bytes) and BackMsg.FromString(frame).HasField("rerun_script"):
            self.rerun = BackMsg.FromString(frame)

    def _received(self, frame: bytes | str) -> None:
        if isinstance(frame, bytes) and not self.session:
            self.session = ForwardMsg.FromString(frame).new_session.initialize.session_id


class SocketUser:
    """Takes over the session of a page whose last act was to move α, and blanks that page."""

    def __init__(self, recording: Recording, page: Page) -> None:
        cookies = {cookie["name"]: cookie["value"] for cookie in page.context.cookies()}
        origin = page.evaluate("location.origin")
        page.goto("about:blank")
        page.wait_for_timeout(1000)  # until the server has seen it go
        words = "streamlit", cookies.get("_streamlit_xsrf", "none"), recording.session
        self._socket = connect(
            recording.address,
            origin=Origin(origin),
            subprotocols=[Subprotocol(word) for word in words],
            additional_headers={"Cookie": "; ".join(map("=".join, cookies.items()))},
            proxy=None,
            max_size=None,
            max_queue=None,
        )
        self._rerun, self.errors = recording.rerun, list[str]()

    def move(self, pause: float, seconds: float, start: float) -> list[float]:
        """Wait until `start`, and move for so many seconds. Returns the time of each answer."""
        widgets = self._rerun.rerun_script.widget_states.widgets
        slider = next(widget for widget in widgets if '"stamp"' in widget.json_value)
        time.sleep(start)
        times, values, end = list[float](), cycle(_VALUES), time.perf_counter() + seconds
        with self._socket:
            while (moved := time.perf_counter()) < end:
                stamp = f"moved at {moved}"
                slider.json_value = json.dumps({"sent": {"value": next(values), "stamp": stamp}})
                self._socket.send(self._rerun.SerializeToString())
                self._hear_out(stamp)
                times.append(time.perf_counter() - moved)
                time.sleep(pause)
        return times

    def _hear_out(self, stamp: str) -> None:
        """Read to the end of a run. It must have drawn the slider with this stamp, and no error."""
        message, answered = ForwardMsg(), False
        while not message.HasField("script_finished"):
            frame = self._socket.recv(60, decode=False)
            message, answered = ForwardMsg.FromString(frame), answered or stamp.encode() in frame
            if (alert := message.delta.new_element.alert).format == Alert.ERROR:
                self.errors.append(alert.body)
        self.errors += ["A move had no effect."] * (not answered)
