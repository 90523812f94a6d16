"""What `tariff app` runs: the app, a cookie for visitors who do not sign in, and discreet logs."""

import logging
import os
import secrets
import sys
import traceback
import warnings
from typing import Any

import streamlit as st
from starlette.datastructures import MutableHeaders
from starlette.middleware import Middleware
from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pricing_core.serving import COOKIE, MODE


class VisitorCookie:
    """Gives each browser a random name that scripts cannot read, for a year from its last visit."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_cookie(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers, request = MutableHeaders(scope=message), HTTPConnection(scope)
                if headers.get("content-type", "").startswith("text/html"):
                    held = request.cookies.get(COOKIE, "")
                    name = held if held.isalnum() and held.isascii() else secrets.token_hex(24)
                    secure = "; Secure" * (
                        request.headers.get("x-forwarded-proto", scope["scheme"]) == "https"
                    )
                    headers.append(
                        "set-cookie",
                        f"{COOKIE}={name}; Max-Age=31536000; Path=/; HttpOnly; "
                        f"SameSite=Lax{secure}",
                    )
            await send(message)

        await self.app(scope, receive, with_cookie if scope["type"] == "http" else send)


def discreet(*arguments: Any, **keywords: Any) -> logging.LogRecord:
    """A log record with where an exception arose, but not its message, which can quote cells."""
    record = logging.LogRecord(*arguments, **keywords)
    if record.exc_info and record.exc_info[0]:
        kind, _, trace = record.exc_info
        record.msg, record.args, record.exc_info = (
            "".join([f"{kind.__name__} at\n", *traceback.format_tb(trace)]),
            (),
            None,
        )
    return record


def _warn(message: object, category: type[Warning], file: str, line: int, *_: Any) -> None:
    logging.getLogger("tariff").warning("%s at %s:%d", category.__name__, file, line)


def _apologise(error: Exception) -> bool:
    st.error("Something went wrong on this page. Your saved work is safe.", icon=":material/error:")
    return True


logging.setLogRecordFactory(discreet)
warnings.showwarning = _warn  # type: ignore[assignment]
# With Python's 5 ms, a slider would wait that long behind a search at each of its many numpy calls.
sys.setswitchinterval(0.0003)
cookies = [Middleware(VisitorCookie)] * (os.environ.get(MODE) == "anonymous")
app = st.App("main.py", middleware=cookies, on_script_error=_apologise)
