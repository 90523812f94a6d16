"""Each export as a short text that changes with its numbers, and not with the machine or hour."""

import html
import json
import re
from base64 import b64decode

import numpy as np
import openpyxl
import pandas as pd

NUMBER = re.compile(r"([-+]?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?)")
MOST_ROWS = 60


def digest(path):
    """The text that stands for a file of `Result.save`, with numbers cut to nine digits."""
    special = {".xlsx": _workbook, ".html": _report, ".csv": _table, ".json": _json}
    text = special.get(path.suffix, _text)(path)
    text = re.sub(r"\b[0-9a-f]{64}\b", "(sha256)", text)
    return re.sub(r"\d+\.\d{8,}(?:[eE][-+]?\d+)?", lambda found: f"{float(found[0]):.9g}", text)


def differences(expected, found):
    """The lines whose words differ, or whose numbers do by more than a millionth."""
    old, new = expected.splitlines(), found.splitlines()
    if len(old) != len(new):
        return [f"{len(old)} lines became {len(new)}"]
    return [f"- {a}\n+ {b}" for a, b in zip(old, new, strict=True) if a != b and not _close(a, b)]


def _close(old, new):
    old, new = NUMBER.split(old), NUMBER.split(new)
    return old[::2] == new[::2] and np.allclose(
        np.array(old[1::2], float), np.array(new[1::2], float), rtol=1e-6, atol=1e-9
    )


def _text(path):
    return path.read_text("utf-8-sig")


def _json(path):
    values = json.loads(_text(path))
    values.pop("seconds", None)
    return "".join(_lines(values, ""))


def _lines(value, place):
    """A line for each innermost object or list."""
    inner = value.items() if isinstance(value, dict) else enumerate(value)
    plain = {}
    for key, held in inner:
        nested = held.values() if isinstance(held, dict) else held if type(held) is list else ()
        if any(isinstance(item, dict) for item in nested):
            yield from _lines(held, f"{place}{key}.")
        else:
            plain[key] = held
    for key, held in plain.items():
        yield f"{place}{key} = {json.dumps(held, ensure_ascii=False)}\n"


def _table(path):
    """Of a table with a row for each policy or customer: a sample, and each column's total."""
    header, *rows = _text(path).splitlines(keepends=True)
    if len(rows) < 5 * MOST_ROWS:
        return "".join([header, *rows])
    totals = pd.read_csv(path).sum(numeric_only=True)
    sums = f"{len(rows)} rows, adding up to {', '.join(map(str, totals))}\n"
    return "".join([header, *rows[:: len(rows) // MOST_ROWS], sums])


def _workbook(path):
    lines = []
    for sheet in openpyxl.load_workbook(path):
        lines.append(f"## {sheet.title}")
        for row in sheet.iter_rows(values_only=True):
            if row[:1] == ("Versions",):
                break
            lines.append(" | ".join("" if cell is None else str(cell) for cell in row).rstrip("| "))
    return "\n".join(filter(None, lines)) + "\n"


def _report(path):
    text = re.sub(r"(?s)<(script|style)>.*?</\1>", "", _text(path))
    text = re.sub(r'<figure[^>]* data-chart="([^"]*)">', lambda found: _chart(found[1]), text)
    text = re.sub(r"\d{4}-\d\d-\d\d \d\d:\d\d UTC", "(time)", text)
    text = re.sub(r"(?s)<pre>.*?</pre>|tariff-workbench.*", "", text)  # the spec, and versions
    text = re.sub(r"\s*</t[dh]>\s*", " | ", text).replace("</tr>", "\n")
    lines = (html.unescape(line).strip("| ") for line in re.sub("<[^>]*>", "", text).splitlines())
    return "\n".join(filter(None, lines)) + "\n"


def _chart(escaped):
    """Its title, and the sum of the sizes of all that it plots."""
    figure, total = json.loads(html.unescape(escaped)), 0.0
    for held in (trace.get(axis, ()) for trace in figure["data"] for axis in "xyz"):
        if isinstance(held, dict):
            held = np.frombuffer(b64decode(held["bdata"]), held["dtype"]).astype(float)
        total += np.nansum([abs(value) for value in held if isinstance(value, int | float)])
    title = figure["layout"].get("title", {}).get("text")
    return f"Chart {title!r}: {len(figure['data'])} traces, {total:.9g}\n"
