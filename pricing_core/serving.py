"""How `tariff app` starts the server, and how that server identifies its visitors."""

import ipaddress
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from pricing_core.errors import InputError
from pricing_core.resources import ROOT, SUBJECT
from pricing_core.stored import parse_toml, read_bytes

Mode = Literal["local", "sign-in", "anonymous"]
"""Who the visitors are: the machine's one user, users signed in through OIDC, or anyone."""
MODE = "TARIFF_VISITORS"
"""The environment variable that tells the app its mode."""
SIGN_IN = "TARIFF_SIGN_IN"
"""The environment variable that holds the path of the app's file of OIDC settings."""
COOKIE = "tariff_visitor"
"""The name of the cookie that tells anonymous visitors apart."""

_SIGN_IN_KEYS = (
    "redirect_uri",
    "cookie_secret",
    "client_id",
    "client_secret",
    "server_metadata_url",
)


def is_loopback(host: str) -> bool:
    """Whether a host is `localhost` or a loopback address. No name is looked up."""
    try:
        address = ipaddress.ip_address(host.strip("[]"))
    except ValueError:
        return host.lower() == "localhost"
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def server_command(
    host: str, port: int | None, base_path: str | None, sign_in: Path | None, *, anonymous: bool
) -> tuple[list[str], dict[str, str]]:
    """The command line that starts Streamlit, and the environment variables to add for it.

    A host other than loopback can be reached by others, so it needs either a `sign_in` file or
    `anonymous`. Giving neither there, or both anywhere, raises an `InputError`.
    """
    if sign_in and anonymous:
        raise InputError("Give --sign-in or --no-sign-in, not both.")
    if not (sign_in or anonymous or is_loopback(host)):
        raise InputError(
            f"On {host} others could reach the app. Give --sign-in with a file of OIDC settings, "
            "or --no-sign-in to let anyone in, each with projects of their own."
        )
    mode: Mode = "sign-in" if sign_in else "anonymous" if anonymous else "local"
    options = {
        "server.address": host,
        "server.port": port,
        "server.baseUrlPath": base_path and base_path.strip("/"),
        "server.headless": None if mode == "local" else "true",
    }
    # A sign-in's cookies hold the provider's tokens, and a websocket refuses lines over 8 KB.
    environment = {MODE: mode, "WEBSOCKETS_MAX_LINE_LENGTH": str(2**16)}
    if sign_in:
        sign_in_settings(sign_in)
        environment[SIGN_IN] = str(sign_in.resolve())
    command = [sys.executable, "-m", "streamlit", "run", str(ROOT / "app" / "server.py")]
    return command + [f"--{name}={value}" for name, value in options.items() if value], environment


def sign_in_settings(path: Path) -> dict[str, Any]:
    """Read and check the OIDC settings in the `[auth]` section of a TOML file.

    Each required key must be text, and `cookie_secret` must have at least 32 characters.
    """
    settings = parse_toml(read_bytes(path), str(path)).get("auth")
    settings = settings if isinstance(settings, dict) else {}
    for key in (*_SIGN_IN_KEYS, *settings.keys() & {"user_claim"}):
        if not isinstance(settings.get(key), str):
            raise InputError(f"{path} needs {key} under [auth], as text in quotes.")
    if len(settings["cookie_secret"]) < 32:
        raise InputError(f"The cookie_secret in {path} must be 32 or more random characters.")
    return settings


def signed_in_name(claims: Mapping[str, Any], claim: str = "email") -> str | None:
    """The name under which a signed-in user's projects are kept and shared, or None.

    It is the value of `claim` in lower case. If that is missing, starts with `SUBJECT`, or should
    be an email address and has no @, the name is `SUBJECT` followed by the provider's `sub` claim,
    which keeps its case and never changes. The result is None for an address that the provider
    marks as unverified, and where `sub` is needed but absent.
    """
    name = str(claims.get(claim) or "").strip().lower()
    if not name or name.startswith(SUBJECT) or (claim == "email" and "@" not in name):
        return f"{SUBJECT}{claims['sub']}" if claims.get("sub") else None
    return None if claim == "email" and claims.get("email_verified") in (False, "false") else name
