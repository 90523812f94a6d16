"""The app on a shared host lets in only the account that started it."""

import os
import re
import socket
import sys
from contextlib import contextmanager
from http.client import HTTPConnection

import psutil
import pytest

from app import accounts
from benchmarks import browser

NOBODY = 65534
WEBSOCKET = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}


@contextmanager
def as_another_account():
    os.seteuid(NOBODY)
    try:
        yield
    finally:
        os.seteuid(0)


@pytest.mark.skipif(sys.platform != "linux", reason="It takes a second account, on Linux")
@pytest.mark.as_root
def test_another_account_needs_the_token(tmp_path):
    if os.geteuid():
        pytest.skip("Only root can act as a second account")
    port = browser.free_port()

    def connected():
        connection = HTTPConnection("127.0.0.1", port, timeout=60)
        connection.connect()
        return connection

    def ask(path, headers=(), *, own=False):
        if own:
            connection = connected()
        else:
            with as_another_account():
                connection = connected()
        connection.request("GET", f"/tariff{path}", headers=dict(headers))
        answer = connection.getresponse()
        connection.close()
        return answer

    with (
        (tmp_path / "log").open("wb") as log,
        browser.app_process(port, "--base-path", "tariff", log=log),
    ):
        assert ask("/quote", own=True).status == 200
        assert ask("/_stcore/stream", WEBSOCKET, own=True).status == 101
        assert ask("/_stcore/health").status == 200
        for path in ("/", "/quote", "/?token=guess", "/media/x.csv", "/_stcore/metrics"):
            assert ask(path).status == 403
        assert ask("/_stcore/stream", WEBSOCKET).status == 403

        mine = connected()
        borrowed = {"X-Forwarded-For": f"127.0.0.1:{mine.sock.getsockname()[1]}"}
        assert ask("/", borrowed).status == 403
        mine.close()

        token = re.search(r"/tariff/\?token=(\w+)", (tmp_path / "log").read_text())[1]
        answer = ask(f"/quote?project=p&token={token}")
        assert answer.getheader("location").endswith("/tariff/quote?project=p")
        cookie = {"Cookie": answer.getheader("set-cookie").partition(";")[0]}
        assert ask("/_stcore/stream", WEBSOCKET | cookie).status == 101


@pytest.mark.parametrize("system", [sys.platform, "win32", "darwin"])
def test_a_connection_is_ours_only_while_we_hold_it(monkeypatch, system):
    def denied(kind):
        raise psutil.AccessDenied

    if system != sys.platform:
        monkeypatch.setattr(accounts, "_by_socket", accounts._by_process)
    if system == "darwin":
        monkeypatch.setattr(psutil, "net_connections", denied)
    with socket.create_server(("127.0.0.1", 0)) as server:
        with socket.create_connection(server.getsockname()) as client:
            ends = client.getsockname(), server.getsockname()
            assert accounts.is_own_connection(*ends)
            assert not accounts.is_own_connection(ends[0], ("127.0.0.1", 1))
        assert not accounts.is_own_connection(*ends)
