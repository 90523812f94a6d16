"""A shared server in a real browser: nginx, sign-in, sharing, restarts and logs."""

import logging
import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from uuid import uuid4

import pytest
from oidc_provider_mock import User, run_server_in_thread
from playwright.sync_api import expect
from streamlit.proto.ForwardMsg_pb2 import ForwardMsg

from benchmarks import browser
from pricing_core import InputError
from pricing_core.resources import ROOT
from pricing_core.serving import MODE, server_command, signed_in_name

expect.set_options(timeout=90_000)
NGINX = shutil.which("nginx", path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
needs_servers = pytest.mark.skipif(
    not (browser.CHROMIUM and NGINX), reason="It takes Chromium and nginx"
)


def proxy(folder, port, to):
    """nginx with the block of the deployment page."""
    page = (ROOT / "docs" / "deployment.md").read_text(encoding="utf-8")
    block = re.search(r"```nginx\n(.*?)```", page, re.S)[1].replace("8501", str(to))
    paths = "".join(
        f"{kind}_temp_path {folder};"
        for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid {folder}/nginx.pid; events {{}} "
        f"http {{ access_log off; {paths} server {{ listen 127.0.0.1:{port}; {block} }} }}"
    )
    return browser.running([NGINX, "-e", "stderr", "-c", str(folder / "nginx.conf")], port)


def tab_of(page):
    """A list that gets the id which the server gives the page's next tab."""
    found = []

    def note(frame):
        if (message := ForwardMsg.FromString(frame)).HasField("new_session"):
            found.append(message.new_session.initialize.session_id)

    page.on("websocket", lambda socket: socket.on("framereceived", note))
    return found


def upload_status(page, address, tab):
    """What the upload route answers a request that is in order in every other way."""
    token = next(c["value"] for c in page.context.cookies() if c["name"] == "_streamlit_xsrf")
    file = {"name": "a.csv", "mimeType": "text/csv", "buffer": b"a"}
    route = f"{address}_stcore/upload_file/{tab}/a"
    return page.request.put(route, headers={"X-Xsrftoken": token}, multipart={"a": file}).status


@pytest.fixture
def file(policies, tmp_path):
    policies.assign(id="SECRET" + policies["id"].astype(str)).to_csv(
        tmp_path / "motor.csv", index=False
    )
    return tmp_path / "motor.csv"


@needs_servers
def test_sign_in_and_sharing_behind_nginx(file, tmp_path):
    inner, outer = browser.free_port(), browser.free_port()
    address = f"http://127.0.0.1:{outer}/tariff/"
    with ExitStack() as stack:
        groups = {"email": "ann@example.com", "groups": [uuid4().hex for _ in range(450)]}
        users = [User(sub="ann", claims=groups), User(sub="BoB")]  # large cookies; no address
        provider = stack.enter_context(run_server_in_thread(user_claims=users))
        (tmp_path / "auth.toml").write_text(
            f'[auth]\nredirect_uri = "{address}oauth2callback"\ncookie_secret = "{"s" * 32}"\n'
            'client_id = "tariff"\nclient_secret = "mock"\nserver_metadata_url = '
            f'"http://127.0.0.1:{provider.server_port}/.well-known/openid-configuration"\n',
            encoding="utf-8-sig",
        )
        stack.enter_context(
            browser.app_process(
                inner, "--sign-in", tmp_path / "auth.toml", "--base-path", "/tariff"
            )
        )
        stack.enter_context(proxy(tmp_path, outer, inner))
        chromium = stack.enter_context(browser.chromium())

        def signed_in(user):
            page = browser.new_visitor(chromium)
            page.goto(address)
            page.get_by_role("button", name="Sign in").click()
            page.locator("input[name=sub]:visible").fill(user)
            page.keyboard.press("Enter")
            page.get_by_role("button", name="Load the demo").wait_for()
            return page

        ann, bob = signed_in("ann"), signed_in("BoB")
        browser.upload(ann, file)
        browser.open_page(ann, "Projects and exports")
        ann.get_by_role("tab", name="Versions").click()
        ann.get_by_role("button", name="Save version").click()
        ann.get_by_role("button", name="Restore its settings").wait_for()
        bob.goto(ann.url)
        expect(bob.get_by_text("is not shared with you")).to_be_visible()

        ann.get_by_role("tab", name="This project").click()
        ann.get_by_text("A view link, for underwriters").click()
        link = ann.locator("code", has_text="?view=").inner_text()
        assert link.startswith(f"{address}?view=")
        stranger = browser.new_visitor(chromium)
        tab = tab_of(stranger)
        stranger.goto(link)
        expect(stranger.get_by_role("button", name="Sign in")).to_be_visible()
        assert upload_status(stranger, address, tab[0]) == 403
        tab = tab_of(bob)
        bob.goto(link)
        bob.get_by_text("A quote").click()
        expect(bob.locator(".gtitle", has_text="How it is made up")).to_be_visible()
        expect(bob.get_by_test_id("stSidebarNav")).to_have_count(0)
        assert upload_status(bob, address, tab[0]) == 204

        ann.get_by_role("textbox", name="Share with").fill("subject BoB")
        ann.get_by_role("combobox", name="Who may").click()
        ann.get_by_role("option", name="Edit").click()
        ann.get_by_role("button", name="Share", exact=True).click()
        ann.get_by_text("may edit").wait_for()
        bob.goto(ann.url)
        browser.open_page(bob, "Portfolio")
        expect(bob.get_by_role("heading", name="Data checks")).to_be_visible()
        ann.get_by_role("button", name="Remove").click()
        expect(ann.get_by_text("may edit")).to_have_count(0)
        bob.get_by_test_id("stSidebarNav").get_by_text("Explore", exact=True).click()
        expect(bob.get_by_text("is not shared with you")).to_be_visible()


@needs_servers
def test_without_sign_in_each_browser_keeps_its_own_work_over_a_restart(file, tmp_path):
    port, flags = browser.free_port(), ("--no-sign-in", "--data", tmp_path / "data")
    with browser.chromium() as chromium, (tmp_path / "log").open("wb") as log:
        mine, other = browser.new_visitor(chromium), browser.new_visitor(chromium)
        with browser.app_process(port, *flags, log=log) as server:
            mine.goto(f"http://127.0.0.1:{port}")
            browser.upload(mine, file)
            browser.open_page(mine, "Factors")
            mine.get_by_role("slider", name="Minimum class share").press("End")
            expect(mine.get_by_role("figure", name="age", exact=True)).to_contain_text("3 classes")
            server.kill()
        with browser.app_process(port, *flags, log=log):
            mine.reload()
            expect(mine.get_by_role("figure", name="age", exact=True)).to_contain_text("3 classes")
            other.goto(mine.url)
            expect(other.get_by_text("is not shared with you")).to_be_visible()
    assert b"SECRET" not in (tmp_path / "log").read_bytes()


@needs_servers
def test_a_single_user_app_refuses_visitors_through_a_proxy(tmp_path):
    inner, outer = browser.free_port(), browser.free_port()
    with (
        browser.app_process(inner, "--base-path", "tariff"),
        proxy(tmp_path, outer, inner),
        browser.chromium_page() as page,
    ):
        page.goto(f"http://127.0.0.1:{outer}/tariff/")
        expect(page.get_by_text("started for one user")).to_be_visible()


def test_the_network_takes_an_explicit_choice(tmp_path):
    command, environment = server_command("127.0.0.1", None, None, None, anonymous=False)
    assert ("--server.address=127.0.0.1" in command, environment[MODE]) == (True, "local")
    with pytest.raises(InputError, match="--no-sign-in"):
        server_command("0.0.0.0", None, None, None, anonymous=False)
    (tmp_path / "auth.toml").write_text("[auth]\nclient_id = 'x'")
    with pytest.raises(InputError, match="needs redirect_uri"):
        server_command("127.0.0.1", None, None, tmp_path / "auth.toml", anonymous=False)


@pytest.mark.parametrize(
    ("claims", "claim", "name"),
    [
        ({"email": "Ann@Example.com"}, "email", "ann@example.com"),
        ({"email": "ann@example.com", "email_verified": False}, "email", None),
        ({"email_verified": False, "upn": "ann@example.com"}, "email", "subject aB1"),
        ({"upn": "Ann@example.com"}, "upn", "ann@example.com"),
        ({"upn": "subject x"}, "upn", "subject aB1"),
        ({"sub": None}, "email", None),
    ],
)
def test_the_name_of_somebody_who_signed_in(claims, claim, name):
    assert signed_in_name({"sub": "aB1"} | claims, claim) == name


def test_the_log_says_where_an_error_arose_and_not_what_it_quoted():
    script = (
        "import logging, warnings, app.server\n"
        "cell = 'SEC' + 'RET'\n"
        "warnings.warn(cell)\n"
        "try: float(cell)\n"
        f"except ValueError as error: logging.getLogger('streamlit').log({logging.ERROR}, error, "
        "exc_info=True)"
    )
    log = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, check=True
    ).stderr
    assert "ValueError at" in log
    assert "UserWarning at" in log
    assert "SECRET" not in log
