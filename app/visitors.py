"""Who the visitor is: the one local user, somebody who signed in, or a browser's cookie."""

import hashlib
import os
from urllib.parse import urlsplit

import streamlit as st

from app.gates import ONE_USER
from app.widgets import plain
from pricing_core.facade.server import COOKIE, MODE, is_loopback, signed_in_name
from pricing_core.facade.sharing import Disk, Projects


def mode() -> str:
    """As `tariff app` has set it."""
    return os.environ.get(MODE, "local")


def user() -> str | None:
    """The visitor's name in the data folder; None if they may not enter."""
    if mode() == "sign-in":
        claim = st.secrets["auth"].get("user_claim", "email")
        return signed_in_name(st.user.to_dict(), claim) if st.user.get("is_logged_in") else None
    if mode() == "anonymous":
        cookie = st.context.cookies.get(COOKIE, "")
        # Not the cookie itself, which the history would show to whoever gets a project file.
        return (
            f"visitor {hashlib.sha256(cookie.encode()).hexdigest()[:24]}"
            if len(cookie) >= 32
            else None
        )
    return "local user" if _from_this_machine() else None


def projects() -> Projects:
    """The visitor's way into the data folder."""
    name = user()
    assert name is not None
    return Projects(Disk(), name)


def refusal() -> None:
    """The page for a visitor who may not enter."""
    st.title("Tariff Workbench", anchor=False)
    if mode() == "anonymous":
        st.info("This server tells visitors apart by a cookie. Allow cookies, and reload the page.")
    elif mode() != "sign-in":
        st.error(plain(ONE_USER))
    elif st.user.get("is_logged_in"):
        st.error("Your provider has not verified your e-mail address, so it cannot name you here.")
        st.button("Sign out", on_click=st.logout)
    else:
        st.write("Sign in to see your projects, and those that are shared with you.")
        if "view" in st.query_params:
            st.caption("Then open your link once more.")
        st.button("Sign in", type="primary", icon=":material/login:", on_click=st.login)


def _from_this_machine() -> bool:
    """False behind a proxy, and for a page of another site that points its name at this machine."""
    headers, address = st.context.headers, st.context.ip_address
    hosts = [
        urlsplit(text).hostname
        for text in (f"//{headers.get('Host', '')}", headers.get("Origin", ""))
    ]
    hosts += [address] if isinstance(address, str) else []
    return not any(name in headers for name in ("X-Forwarded-For", "Forwarded")) and all(
        map(is_loopback, filter(None, hosts))
    )
