"""Parses a coordinate system from a user's or a file's text, without opening other files."""

import json
import re
from contextlib import suppress

from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from pricing_core.errors import InputError

DEGREES = "EPSG:4326"

_LONGEST = 20_000
_SETTING = re.compile(r"""(?<!\w)(\w*+)\s*+=\s*+([^\s"]*+)""")
_WORDED = {"proj", "datum", "ellps", "units", "vunits", "type", "axis", "pm"}
_NAMES_A_FILE = re.compile(r'parameterfile(?!\["[^"]*","@null")|_grids|geoidmodel', re.IGNORECASE)


def coordinate_system(text: str) -> CRS:
    """Parse a code such as EPSG:31370, well-known text, PROJJSON or a PROJ string.

    PROJ opens any file or address that a definition names, some while it parses. So each setting
    must be a number or one of PROJ's own words, and the parsed system must need no grid file. It
    must also convert to longitude and latitude. Anything else raises an `InputError`.
    """
    with suppress(ProjError, ValueError, RecursionError):
        plain = json.dumps(json.loads(text)) if text.lstrip().startswith("{") else text
        if len(plain) <= _LONGEST and _self_contained(plain):
            system = CRS.from_user_input(re.sub(r"(?i)^\s*\+init=(?=epsg:\d+\s*$)", "", plain))
            on_earth = system.is_geographic or system.is_projected
            if on_earth and not _NAMES_A_FILE.search(system.to_wkt()):
                Transformer.from_crs(system, DEGREES)
                return system
    raise InputError(
        f"{text[:40]!r} is no coordinate system that can be turned into longitude and latitude "
        "without other files."
    )


def _self_contained(text: str) -> bool:
    """Whether a definition names no grid file, and has no `key=value` that could be a path."""
    return not _NAMES_A_FILE.search(text) and all(
        (key in _WORDED and re.fullmatch(r"[\w.-]*", value))
        or re.fullmatch(r"[-+]?\.?\d[-+\d.,eEd'NSW]*|@null|(?i:epsg):\d+", value)
        for key, value in _SETTING.findall(text)
    )
