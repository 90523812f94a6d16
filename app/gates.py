"""What a request must pass before Streamlit sees it."""

import re
import secrets
from weakref import WeakValueDictionary

import streamlit as st
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse, RedirectResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from streamlit.runtime.scriptrunner import get_script_run_ctx

from app.accounts import is_own_connection
from pricing_core.facade.server import COOKIE

ONE_USER = (
    "This app was started for one user on its own machine. To serve others, start it with "
    "--sign-in or --no-sign-in."
)


class _Ticket:
    """Lives in a tab's session state, and ends with it."""


_TICKETS: WeakValueDictionary[str, _Ticket] = WeakValueDictionary()


def allow_uploads(allowed: bool) -> None:
    """From a page: say whether this tab's visitor was let in."""
    if context := get_script_run_ctx():
        if allowed:
            _TICKETS[context.session_id] = st.session_state.setdefault("ticket", _Ticket())
        else:
            _TICKETS.pop(context.session_id, None)


class AdmittedUploads:
    """Streamlit takes a file from any open tab, even one that only shows the sign-in page."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        upload = re.match(r"/_stcore/upload_file/([^/]*)", _route(scope))
        if upload and scope.get("method") != "OPTIONS" and upload[1] not in _TICKETS:
            await _refuse("Sign in before you upload a file.", scope, receive, send)
        else:
            await self.app(scope, receive, send)


class OwnAccount:
    """Lets in the account that started the app, or a browser that has shown the secret.

    The health route and Streamlit's own scripts are open to all.
    """

    def __init__(self, app: ASGIApp) -> None:
        self.app, self.secret = app, secrets.token_hex(24)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            self._announce()
        if scope["type"] == "lifespan" or re.match(r"/_stcore/health/?$|/static/", _route(scope)):
            await self.app(scope, receive, send)
            return
        request = HTTPConnection(scope)
        cookie = f"tariff_token_{scope['server'][1]}"  # a browser does not keep ports apart
        if {"x-forwarded-for", "forwarded"} & set(request.headers):
            # uvicorn takes the client's address from this header, so its owner would mean nothing.
            await _refuse(ONE_USER, scope, receive, send)
        elif scope["type"] == "http" and self._is_secret(request.query_params.get("token")):
            onward = RedirectResponse(request.url.remove_query_params("token"))
            onward.set_cookie(cookie, self.secret, httponly=True)
            await onward(scope, receive, send)
        elif self._is_secret(request.cookies.get(cookie)) or await run_in_threadpool(
            is_own_connection, scope["client"], scope["server"]
        ):
            await self.app(scope, receive, send)
        else:
            advice = "If you started it, open the address with a token that it printed."
            await _refuse(f"{ONE_USER}\n\n{advice}", scope, receive, send)

    def _is_secret(self, shown: str | None) -> bool:
        return secrets.compare_digest((shown or "").encode(), self.secret.encode())

    def _announce(self) -> None:
        host, port = (st.get_option(f"server.{name}") for name in ("address", "port"))
        host = f"[{host}]" if ":" in host else host
        print(
            "  Only your account is let in. If the app does not recognise it, open\n"
            f"  http://{host}:{port}{_base()}/?token={self.secret}\n",
            flush=True,
        )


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


def _base() -> str:
    return f"/{st.get_option('server.baseUrlPath').strip('/')}".rstrip("/")


def _route(scope: Scope) -> str:
    return str(scope.get("path", "")).removeprefix(_base())


async def _refuse(reason: str, scope: Scope, receive: Receive, send: Send) -> None:
    if scope["type"] == "websocket":
        await send({"type": "websocket.close", "code": 1008})
    else:
        await PlainTextResponse(reason, 403, {"connection": "close"})(scope, receive, send)
