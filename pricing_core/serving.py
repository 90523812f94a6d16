"""How `tariff app` starts the server, and who that server takes its visitors for."""

import ipaddress
import sys
import tomllib
from pathlib import Path
from typing import Literal

from pricing_core.errors import InputError
from pricing_core.resources import ROOT
from pricing_core.stored import read_bytes

Mode = Literal["local", "sign-in", "anonymous"]
MODE = "TARIFF_VISITORS"
"""The environment variable that tells the app its mode."""
COOKIE = "tariff_visitor"

_SIGN_IN_KEYS = (
    "redirect_uri",
    "cookie_secret",
    "client_id",
    "client_secret",
    "server_metadata_url",
)


def is_loopback(host: str) -> bool:
    """Whether a name or address is this machine's own."""
    try:
        address = ipaddress.ip_address(host.strip("[]"))
    except ValueError:
        return host.lower() == "localhost"
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def server_command(
    host: str, port: int | None, base_path: str | None, sign_in: Path | None, *, anonymous: bool
) -> tuple[list[str], Mode]:
    """Streamlit's command line, and the mode. Serving the network takes a choice about sign-in."""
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
        "secrets.files": sign_in and _checked(sign_in).resolve(),
    }
    command = [sys.executable, "-m", "streamlit", "run", str(ROOT / "app" / "server.py")]
    return command + [f"--{name}={value}" for name, value in options.items() if value], mode


def _checked(path: Path) -> Path:
    try:
        settings = tomllib.loads(read_bytes(path).decode("utf-8-sig")).get("auth", {})
    except (UnicodeDecodeError, tomllib.TOMLDecodeError):
        raise InputError(f"{path} is not valid TOML.") from None
    if path.suffix != ".toml":
        raise InputError(f"The name of {path} must end in .toml.")
    for key in _SIGN_IN_KEYS:
        if not isinstance(settings, dict) or not isinstance(settings.get(key), str):
            raise InputError(f"{path} needs {key} under [auth].")
    if len(settings["cookie_secret"]) < 32:
        raise InputError(f"The cookie_secret in {path} must be 32 or more random characters.")
    return path
