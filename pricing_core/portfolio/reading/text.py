"""Delimited text. Its cells stay text, so that no code or id is altered."""

import codecs
import csv
import re
from collections import Counter

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from pricing_core.errors import InputError, UnsettledError, count_of
from pricing_core.portfolio.reading.layout import HEAD_ROWS, TOTAL, find_header
from pricing_core.portfolio.reading.limits import check_shape
from pricing_core.spec.data import SEPARATORS, Reading

_LINE = re.compile(rb"[^\r\n]*(?:\r\n|\r|\n|$)")
_UTF8_LETTER = re.compile(rb"[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}")


def read_text(content: bytes, name: str, reading: Reading) -> tuple[pd.DataFrame, str, list[str]]:
    """The rows under the header, the separator, and what was assumed or skipped."""
    content, notes = _as_utf8(content, name, reading.encoding)
    if not content or content.isspace():
        raise InputError(f"{name} is empty.")
    lines = [
        m.group()
        for m, _ in zip(
            _LINE.finditer(content, 0, 2**22),
            range(HEAD_ROWS + (reading.header_row or 0)),
            strict=False,
        )
        if m.group()
    ]
    texts = [line.decode(errors="ignore") for line in lines]
    declared = re.fullmatch(r"sep=(.)\s*", texts[0], re.IGNORECASE)
    try:
        separator = reading.separator or (
            declared.group(1) if declared and declared.group(1) in SEPARATORS else _separator(texts)
        )
        rows = [next(csv.reader([text], delimiter=separator), []) for text in texts]
        header = find_header(rows, reading, name)
        records = csv.reader(texts[header:], delimiter=separator, skipinitialspace=True)
        names = next(records, [])
    except csv.Error:
        raise InputError(f"{name} does not look like a table: a line is too long.") from None
    if header:
        notes.append(f"Skipped {count_of(header, 'line')} above the column names.")
    above = header + records.line_num
    if len(rows) > above + 1 and {len(row) for row in rows[above:] if row} == {len(names) + 1}:
        # R writes no name above its row names, and some exports end each row with a separator.
        trailing = not any(row[-1] for row in rows[above:] if row)
        names = [*names, ""] if trailing else ["", *names]
        notes.append(f"The {'last' if trailing else 'first'} column has no name.")
    check_shape(name, _lines_in(content) - above, len(names))
    body = pa.py_buffer(content)[sum(map(len, lines[:above])) :]
    if not body.size:
        raise InputError(f"{name} has no rows.")
    table, footers = _parse(
        body,
        separator,
        len(names),
        name,
        above,
        quoted=b'"' in content,
        threads=True,
    )
    notes += [f"Skipped the closing line {footer[:40]!r}." for footer in footers]
    frame: pd.DataFrame = table.to_pandas()
    if content.count(f'{separator} "'.encode(), 0, 2**16) > len(lines) // 2:  # quotes after a space
        frame = frame.apply(
            lambda cells: cells.astype("str").str.replace(r'^\s+"(.*)"\s*$', r"\1", regex=True)
        )
    return frame.set_axis(names, axis="columns"), separator, notes


def _lines_in(content: bytes) -> int:
    data = np.frombuffer(content, dtype=np.uint8)
    return sum(
        int(np.count_nonzero(data[at : at + 2**20] == 10)) for at in range(0, len(data), 2**20)
    )


def _as_utf8(content: bytes, name: str, encoding: str | None) -> tuple[bytes, list[str]]:
    start, notes = content[:4096], []
    if encoding is None:
        if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            encoding = "utf-16"
        elif max(zeros := (start[1::2].count(0), start[::2].count(0))) > len(start) / 3 and not min(
            zeros
        ):
            encoding = "utf-16-le" if zeros[0] else "utf-16-be"
        elif len(re.findall(rb"[\x00-\x08\x0e-\x1a]", start)) > len(start) / 50 or start.startswith(
            b"%PDF"
        ):
            raise InputError(f"{name} is not a CSV, Excel, Parquet, SAS or R file.")
    try:
        if encoding is not None:
            content = content.decode(encoding).encode()
        elif not content.isascii():
            content.decode()
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        if encoding is not None or not _looks_western(content):
            raise UnsettledError(
                f"Line {line:,} of {name} is not {encoding or 'UTF-8'} text. Save the file as "
                "UTF-8, or name its encoding, such as cp1252, cp1250 or cp1251.",
                "encoding",
            ) from None
        content = content.decode("cp1252").encode()
        notes.append(
            f"Line {line:,} is not UTF-8, so the file was read as Windows Western European "
            "(cp1252)."
        )
    return content.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a").replace(b"\x00", b""), notes


def _looks_western(content: bytes) -> bool:
    """Western accents stand singly among plain letters. Other scripts, and UTF-8, come in runs."""
    first = re.search(rb"[\x80-\xff]", content)
    sample = content[first.start() : first.start() + 2**20] if first else b""
    runs = Counter(min(len(run), 3) for run in re.findall(rb"[\x80-\xff]+", sample))
    undefined = any(byte in content for byte in b"\x81\x8d\x8f\x90\x9d")
    return (
        not undefined
        and runs[3] * 10 <= runs[1]
        and len(_UTF8_LETTER.findall(sample)) * 10 <= runs[1]
    )


def _separator(lines: list[str]) -> str:
    """The separator under which the most lines have one width; among equals, the widest."""

    def evenness(separator: str) -> tuple[int, int]:
        widths = Counter(len(row) for row in csv.reader(lines, delimiter=separator) if len(row) > 1)
        return max(((times, width) for width, times in widths.items()), default=(0, 0))

    return max(SEPARATORS, key=evenness)


def _parse(
    body: pa.Buffer,
    separator: str,
    width: int,
    name: str,
    above: int,
    *,
    quoted: bool,
    threads: bool,
) -> tuple[pa.Table, list[str]]:
    ragged, footers = [], []
    last_lines = (
        body[max(body.size - 2000, 0) :]
        .to_pybytes()
        .decode(errors="ignore")
        .strip()
        .splitlines()[-2:]
    )

    def judge(row: pyarrow.csv.InvalidRow) -> str:
        if not row.text.strip(f" \t{separator}"):
            return "skip"
        if row.text.strip() in map(str.strip, last_lines) and (
            TOTAL.match(row.text.strip('"'))
            or (re.match(r"```|[^\W\d]+[ :]", row.text) and row.actual_columns == 1)
        ):
            footers.append(row.text)
            return "skip"
        ragged.append(row)
        return "error"

    names = [str(column) for column in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body),
            read_options=pyarrow.csv.ReadOptions(
                use_threads=threads, column_names=names, block_size=2**21
            ),
            parse_options=pyarrow.csv.ParseOptions(
                delimiter=separator,
                newlines_in_values=quoted,
                ignore_empty_lines=False,
                invalid_row_handler=judge,
            ),
            convert_options=pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False
            ),
        )
    except pa.ArrowException as error:
        if not ragged:
            raise InputError(f"{name} cannot be read as CSV: {error}") from None
        if threads:  # only a single thread knows the number of the line that it is on
            return _parse(body, separator, width, name, above, quoted=quoted, threads=False)
        row = ragged[0]
        cause = (
            "The file may be cut off."
            if row.text.strip() in last_lines[-1:]
            else "Check its quotes, the separator and the header row."
        )
        raise InputError(
            f"Line {row.number + above:,} of {name} has {count_of(row.actual_columns, 'field')}, "
            f"but there are {count_of(width, 'column name')} on line {above}. {cause}"
        ) from None
    return table, footers
