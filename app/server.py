"""What `tariff app` runs: the app behind its gates, with discreet logs."""

import logging
import os
import sys
import traceback
import warnings
from pathlib import Path
from typing import Any

import streamlit as st
from starlette.middleware import Middleware

from app.gates import AdmittedUploads, OwnAccount, VisitorCookie
from pricing_core.facade.server import MODE, SIGN_IN, sign_in_settings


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
mode = os.environ.get(MODE, "local")
app = st.App(
    "main.py",
    secrets={"auth": sign_in_settings(Path(os.environ[SIGN_IN]))} if mode == "sign-in" else None,
    middleware=[
        *[Middleware(OwnAccount)] * (mode == "local"),
        *[Middleware(VisitorCookie)] * (mode == "anonymous"),
        Middleware(AdmittedUploads),
    ],
    on_script_error=_apologise,
)
