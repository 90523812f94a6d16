"""Reads delimited text such as CSV. Its cells stay text, so that no code or id is altered."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import IO

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from pricing_core.errors import InputError, UnsettledError, count_of
from pricing_core.portfolio.reading.layout import HEAD_ROWS, ROW_COUNT, RULE, find_header
from pricing_core.portfolio.reading.limits import check_shape, count_lines
from pricing_core.portfolio.reading.totals import TOTAL
from pricing_core.spec.data import SEPARATORS, Reading

_FORMATS = "a CSV, Excel, Parquet, Feather, SAS, R, Stata or SPSS file"
_LINE = re.compile(rb"[^\r\n]*(?:\r\n|\r|\n|$)")
_UTF8_LETTER = re.compile(rb"[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}")


def read_text(content: bytes, name: str, reading: Reading) -> tuple[pd.DataFrame, str, list[str]]:
    """Read delimited text. Returns a frame of strings, the separator, and notes for the user.

    The encoding, the separator and the header row are inferred unless `reading` gives them. Excel's
    opening line `sep=;` is honoured. The notes say what was assumed or skipped.
    """
    separator, frames = read_blocks([content], name, reading)
    ((frame, notes),) = frames
    return frame, separator, notes


def blocks_of(stream: IO[bytes], size: int) -> Iterator[bytes]:
    """Text in blocks of about `size` bytes, each of which ends with a row.

    That is the last line break outside quotes or, if none is near, as after a stray mark, the last.
    """
    rest = b""
    while more := stream.read(size):
        block = rest + more
        last = end = block.rfind(b"\n") + 1
        if b'"' in block:
            marks = block.count(b'"', 0, end)
            while marks % 2 and end and last - end < size // 16:
                before = block.rfind(b"\n", 0, end - 1) + 1
                marks, end = marks - block.count(b'"', before, end), before
            end = last if marks % 2 or not end else end
        end = len(block) if len(more) < size else end or len(block)
        yield block[:end]
        rest = block[end:]
    if rest:
        yield rest


def can_split(start: bytes, reading: Reading) -> bool:
    """Whether the first bytes show text that can be cut at its line feeds, as UTF-16 cannot."""
    is_narrow = (
        "\n".encode(reading.encoding or "ascii").endswith(b"\n") and b"\0" not in start[:4096]
    )
    return is_narrow and b"\n" in start


def read_blocks(
    blocks: Iterable[bytes], name: str, reading: Reading
) -> tuple[str, Iterator[tuple[pd.DataFrame, list[str]]]]:
    """As `read_text`, with a frame and notes for each block. The first block shows the layout."""
    blocks = iter(blocks)
    content, notes = _as_utf8(next(blocks), name, reading.encoding)
    layout = _layout(content, name, reading, notes)

    def frames(content: bytes, notes: list[str]) -> Iterator[tuple[pd.DataFrame, list[str]]]:
        above, start = layout.above, layout.start
        for following in chain(blocks, [None]):
            lines = count_lines(content) + (not content.endswith((b"\n", b"\r")))
            lines -= layout.above if start else 0
            check_shape(name, lines, len(layout.names))
            if not (body := pa.py_buffer(content)[start:]).size and start:
                raise InputError(f"{name} has no rows.")
            parser = _Parser(
                body, layout.separator, len(layout.names), name, layout.above, above, not following
            )
            if body.size:
                table = parser.whatever_the_quotes(lines) if b'"' in content else parser.parse()
                yield layout.named(table.to_pandas()), notes + parser.notes
            if following:
                above, start = above + lines, 0
                content, notes = _as_utf8(following, name, reading.encoding, above)

    return layout.separator, frames(content, notes)


@dataclass(frozen=True)
class _Layout:
    separator: str
    names: list[str]
    above: int
    """The number of lines before the first row."""
    start: int
    """The number of their bytes."""
    quotes_after_space: bool

    def named(self, frame: pd.DataFrame) -> pd.DataFrame:
        if self.quotes_after_space:
            frame = frame.apply(
                lambda cells: cells.astype("str").str.replace(r'^\s+"(.*)"\s*$', r"\1", regex=True)
            )
        return frame.set_axis(self.names, axis="columns")


def _layout(content: bytes, name: str, reading: Reading, notes: list[str]) -> _Layout:
    """What the first lines show. It adds to the `notes`."""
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
    spaced = content.count(f'{separator} "'.encode(), 0, 2**16) > len(lines) // 2
    return _Layout(separator, names, above, sum(map(len, lines[:above])), spaced)


def _as_utf8(
    content: bytes, name: str, encoding: str | None, above: int = 0
) -> tuple[bytes, list[str]]:
    """Convert content to UTF-8 without a byte-order mark or zero bytes, with a note on any guess.

    Without an `encoding`, UTF-16 is recognised by its mark or its zero bytes. Other content is
    UTF-8 if it is valid as such, or else cp1252 if it `looks_western`. Failing that, an
    `UnsettledError` asks for the encoding.
    """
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
            raise InputError(f"{name} is not {_FORMATS}.")
    try:
        if encoding is not None:
            content = content.decode(encoding).encode()
        elif not content.isascii():
            content.decode()
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + above + 1
        if encoding is not None or not looks_western(content):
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


def looks_western(content: bytes) -> bool:
    """Whether bytes look like Western European text in cp1252.

    Western accents stand singly among plain letters, while other scripts and UTF-8 give runs of
    non-ASCII bytes. Single ones must be at least ten times as common as runs of three or more, and
    as UTF-8 sequences. No byte may be undefined in cp1252.
    """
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
    """The separator that gives most lines the same number of cells; on a tie, the most cells."""

    def evenness(separator: str) -> tuple[int, int]:
        rows = (next(csv.reader([line], delimiter=separator), []) for line in lines)
        widths = Counter(len(row) for row in rows if len(row) > 1)
        return max(((times, width) for width, times in widths.items()), default=(0, 0))

    return max(SEPARATORS, key=evenness)


@dataclass
class _Parser:
    """Parses the text under the header, `body`, into `width` columns of strings.

    For messages, `header` is the line of the names, and `above` counts those before the body.
    """

    body: pa.Buffer
    separator: str
    width: int
    name: str
    header: int
    above: int
    is_last: bool
    """Whether the file ends with this body."""
    notes: list[str] = field(default_factory=list)

    def whatever_the_quotes(self, lines: int) -> pa.Table:
        """Parse with CSV quoting, or with quotation marks as plain text if quoting breaks the rows.

        `lines` is the body's number of lines. Fewer rows than that may mean that a stray mark has
        swallowed some. If both ways fail, the error of the first is raised.
        """
        try:
            table = self.parse(quoted=True)
            if len(table) < lines:
                self._refuse_swallowed_rows(table)
        except InputError as error:
            try:
                table = self.parse()
            except InputError:
                raise error from None
            cells = [pc.replace_substring_regex(c, r'^"(.*)"$', r"\1") for c in table.columns]
            table = pa.table(cells, names=table.column_names)
            self.notes.append("A quotation mark that is not closed on its line is read as text.")
        return table

    def parse(self, *, quoted: bool = False, threads: bool = True) -> pa.Table:
        """Parse the body. Without `quoted`, a quotation mark is text like any other.

        A line with the wrong number of cells raises an `InputError`. It is skipped instead if it is
        blank, a drawn rule, a count of rows, or a total or remark among the last three lines.
        """
        ragged, skipped = [], []
        end = self.body[max(self.body.size - 2000, 0) :].to_pybytes().decode(errors="ignore")
        last_lines = [line.strip() for line in end.splitlines() if line.strip()][-3:]
        last_lines *= self.is_last

        def judge(row: pyarrow.csv.InvalidRow) -> str:
            text = row.text.strip()
            if not text.strip(f" \t{self.separator}"):
                return "skip"
            closing = TOTAL.match(text.strip('"')) or (
                re.match(r"```|[^\W\d]+[ :]", text) and row.actual_columns == 1
            )
            tool = RULE.fullmatch(text) or (ROW_COUNT.fullmatch(text) and row.actual_columns == 1)
            if tool or (closing and text in last_lines):
                skipped.append(text[:40])
                return "skip"
            ragged.append(row)
            return "error"

        names = [str(column) for column in range(self.width)]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(self.body),
                read_options=pyarrow.csv.ReadOptions(
                    use_threads=threads, column_names=names, block_size=2**21
                ),
                parse_options=pyarrow.csv.ParseOptions(
                    delimiter=self.separator,
                    quote_char=quoted and '"',
                    newlines_in_values=quoted,
                    ignore_empty_lines=False,
                    invalid_row_handler=judge,
                ),
                convert_options=pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False
                ),
            )
        except pa.ArrowInvalid as error:
            if not ragged:
                raise InputError(
                    f"{self.name} cannot be read as CSV. Look for a stray quotation mark. {error}"
                ) from None
            if threads:  # only a single thread knows the number of the line that it is on
                return self.parse(quoted=quoted, threads=False)
            row = ragged[0]
            cause = (
                "The file may be cut off."
                if row.text.strip() in last_lines[-1:]
                else "Check its quotes, the separator and the header row."
            )
            raise InputError(
                f"Line {row.number + self.above:,} of {self.name} has "
                f"{count_of(row.actual_columns, 'field')}, but there are "
                f"{count_of(self.width, 'column name')} on line {self.header}. {cause}"
            ) from None
        self.notes = [f"Skipped the line {text!r}." for text in list(dict.fromkeys(skipped))[:5]]
        return table

    def _refuse_swallowed_rows(self, table: pa.Table) -> None:
        """Raise an `InputError` if a stray quotation mark has made one cell of several rows.

        A cell may hold line breaks, but not with 90% or more of a row's separators for each.
        """
        for cells in table.columns:
            text = pc.replace_substring_regex(pc.utf8_rtrim(cells, "\r\n"), r"[\r\n]+", "\n")
            breaks, marks = (pc.count_substring(text, c).to_numpy() for c in ("\n", self.separator))
            if (swallowed := (breaks > 0) & (marks >= 0.9 * breaks * (self.width - 1))).any():
                raise InputError(
                    f"In row {swallowed.argmax() + 1:,} of {self.name}, a quotation mark opens a "
                    "cell that swallows the rows after it. Remove the mark, or double it inside "
                    "quotes."
                )
