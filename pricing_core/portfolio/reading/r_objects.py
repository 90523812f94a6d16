"""Parses R's serialisation format, as far as it takes to find the vectors and lists in a file.

Functions, byte code and environments are stepped over, and nothing is run. The format is that of
the manual R Internals, section 1.8. The rdata package is not used because it stops at a workspace
that holds a fitted model.
"""

import codecs
import io
from dataclasses import dataclass, field
from typing import Any

import numpy as np

LOGICAL, INTEGER, REAL, STRING, LIST, PAIRS = 10, 13, 14, 16, 19, 2
NA_INTEGER = -(2**31)
Text = tuple[bytes | None, int]
"""A string's bytes (None for NA), and R's flags for it, which include its encoding."""

_SYMBOL, _ENVIRONMENT, _CHARACTERS, _COMPLEX, _EXPRESSION, _BYTE_CODE = 1, 4, 9, 15, 20, 21
_POINTER, _WEAK, _RAW, _S4, _COMPACT, _REFERENCE = 22, 23, 24, 25, 238, 255
_CHAINED, _BUILT_IN, _NAMED_PLACES = (PAIRS, 3, 5, 6, 17), (7, 8), (247, 248, 249)
_CONSTANTS = (241, 242, 250, 251, 252, 253, 254)
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10


@dataclass
class RObject:
    """One R object: R's code for its type, its value, and its attributes by name.

    The value of a numeric vector is an array or a range, that of strings a list of `Text`, that of
    a list a list of objects, and that of a pairlist a list of (`Text`, object).
    """

    kind: int
    value: Any = None
    attributes: dict[bytes, "RObject"] = field(default_factory=dict)


def parse_r(content: bytes) -> tuple[RObject, str | None]:
    """Parse an uncompressed rds file or workspace. Returns its object and its stated encoding.

    A workspace is a pairlist of names and objects. Only version 3 of the format states an encoding.
    """
    stream = io.BytesIO(content)
    if content.startswith(b"RD"):
        stream.readline()
    parser = _Parser(stream)
    version = parser.integers(3)[0]
    encoding = parser.characters(parser.integer()).decode() if version > 2 else None
    return parser.item(), encoding


class _Parser:
    """Reads R objects from a stream in any of the three forms: ASCII, native binary or XDR.

    `known` lists the symbols, environments and the like so far, which later items refer back to.
    """

    def __init__(self, stream: io.BytesIO) -> None:
        self.stream, form = stream, stream.readline().strip()
        self.is_text, self.order = form == b"A", "<" if form == b"B" else ">"
        self.known: list[RObject] = []

    def integer(self) -> int:
        if self.is_text:
            return int(self.integers(1)[0])
        return int.from_bytes(self._take(4), "big" if self.order == ">" else "little", signed=True)

    def integers(self, count: int) -> Any:
        if self.is_text:
            return np.nan_to_num(self._reals(count), nan=NA_INTEGER).astype(np.int32)
        return np.frombuffer(self._take(4 * count), f"{self.order}i4").astype(np.int32)

    def characters(self, count: int) -> bytes:
        if self.is_text:
            escaped = self.stream.readline().rstrip(b"\r\n").replace(b"\\?", b"?")
            return codecs.decode(escaped, "unicode_escape").encode("latin-1")
        return self._take(count)

    def item(self, flags: int | None = None) -> RObject:
        """Read the next object. `flags` is its first integer, if that has been read already."""
        flags = self.integer() if flags is None else flags
        found = RObject(kind := flags & 255)
        if kind in _CONSTANTS:
            return found
        if kind == _REFERENCE:
            return self.known[((flags >> 8) or self.integer()) - 1]
        if kind in _CHAINED:
            return self._chain(flags)
        if kind == _COMPACT:
            return self._expanded(self.item(), self.item(), self.item())
        if kind in (_SYMBOL, _ENVIRONMENT, _POINTER, _WEAK, *_NAMED_PLACES):
            self.known.append(found)
        found.value = self._value(kind)
        if flags & _HAS_ATTRIBUTES and kind != _ENVIRONMENT:
            found.attributes = _by_name(self.item())
        return found

    def _value(self, kind: int) -> Any:
        if kind in (LOGICAL, INTEGER):
            return self.integers(self._length())
        if kind in (REAL, _COMPLEX):
            return self._reals(self._length() * (1 + (kind == _COMPLEX)))
        if kind in (LIST, _EXPRESSION):
            return [self.item() for _ in range(self._length())]
        if kind == STRING:
            return [self._text(self.integer()) for _ in range(self._length())]
        if kind == _SYMBOL:
            return self._text(self.integer())
        if kind in _NAMED_PLACES:
            return [self._text(self.integer()) for _ in range(self.integers(2)[1])]
        if kind == _CHARACTERS:
            self._text(0)
        elif kind in _BUILT_IN or (kind == _RAW and not self.is_text):
            self.characters(self._length())
        elif kind == _RAW:
            for _ in range(self._length()):
                next(self.stream)
        elif kind in (_ENVIRONMENT, _POINTER):
            self.integers(kind == _ENVIRONMENT)  # whether it is locked
            for _ in range(4 if kind == _ENVIRONMENT else 2):
                self.item()
        elif kind == _BYTE_CODE:
            self.integer()
            self._skip_code()
        elif kind not in (_WEAK, _S4):
            raise ValueError(f"R has no type {kind}.")
        return None

    def _chain(self, flags: int) -> RObject:
        """Read a pairlist or a call, which R writes as a chain of nested cells.

        It loops, since a workspace can hold more objects than Python's recursion limit allows.
        """
        found = RObject(PAIRS if flags & 255 == PAIRS else _EXPRESSION, [])
        while flags & 255 in _CHAINED:
            if flags & _HAS_ATTRIBUTES:
                self.item()
            tag = self.item() if flags & _HAS_TAG else RObject(0)
            found.value.append((tag.value if tag.kind == _SYMBOL else (b"", 0), self.item()))
            flags = self.integer()
        self.item(flags)
        return found

    def _expanded(self, about: RObject, state: RObject, attributes: RObject) -> RObject:
        """Unpack a compact (ALTREP) vector: a sequence, numbers to become text, or a wrapper."""
        form, kind = about.value[0][1].value[0], int(about.value[2][1].value[0])
        if form.startswith(b"compact_"):
            count, start, step = map(int, state.value)
            value = range(start, start + count * step, step)
        elif form.startswith(b"wrap_") or form == b"deferred_string":
            value = (state.value[0][1] if state.kind == PAIRS else state.value[0]).value
        else:  # a package's own form
            kind, value = _S4, None
        return RObject(kind, value, _by_name(attributes))

    def _skip_code(self) -> None:
        """Step over compiled byte code and its constants."""
        self.item()
        for _ in range(self.integer()):
            if (kind := self.integer()) == _BYTE_CODE:
                self._skip_code()
            else:
                self._skip_call(kind)

    def _skip_call(self, kind: int) -> None:
        """Step over a byte code constant, where type 244 defines a call and 243 refers to one."""
        while kind in (PAIRS, 6, 239, 240, 244):
            if kind == 244:
                kind = self.integers(2)[1]
            for _ in range(1 + (kind in (239, 240))):  # the tag, after any attributes
                self.item()
            self._skip_call(self.integer())
            kind = self.integer()
        if kind == 243:
            self.integer()
        else:
            self.item()

    def _text(self, flags: int) -> Text:
        size = self.integer()
        return None if size < 0 else self.characters(size), flags >> 12

    def _length(self) -> int:
        """Read a vector's length. −1 announces a long one, written as two 32-bit halves."""
        if (length := self.integer()) == -1:
            length = self.integer() << 32 | self.integer() & 0xFFFFFFFF
        return length

    def _reals(self, count: int) -> Any:
        if self.is_text:
            lines = [next(self.stream).strip() for _ in range(count)]
            return np.array([np.nan if line == b"NA" else float(line) for line in lines])
        return np.frombuffer(self._take(8 * count), f"{self.order}f8").astype(np.float64)

    def _take(self, size: int) -> bytes:
        if size < 0 or len(taken := self.stream.read(size)) < size:
            raise EOFError
        return taken


def _by_name(pairs: RObject) -> dict[bytes, RObject]:
    return {name: held for (name, _), held in pairs.value} if pairs.kind == PAIRS else {}
