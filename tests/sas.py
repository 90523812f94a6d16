"""Writes a one-page, 32-bit sas7bdat file, which pandas and pyreadstat can only read."""

import struct

from pandas.api.types import is_numeric_dtype


def sas_bytes(frame):
    numeric = [is_numeric_dtype(frame[name]) for name in frame]
    widths = [8 if is_number else 16 for is_number in numeric]
    rows = b"".join(
        struct.pack("<d", cell) if is_number else cell.encode().ljust(16)
        for row in frame.itertuples(index=False)
        for cell, is_number in zip(row, numeric, strict=True)
    )
    count = len(widths)

    sizes = bytearray(b"\xf7" * 4 + bytes(476))
    struct.pack_into("<2I", sizes, 20, sum(widths), len(frame))
    struct.pack_into("<I", sizes, 36, count)
    text, names, attributes = bytes(32), b"", b""
    for index, name in enumerate(frame):
        names += struct.pack("<4H", 0, len(text), len(name), 0)
        text += name.encode().ljust(32)
        attributes += struct.pack(
            "<2I2B2B", sum(widths[:index]), widths[index], 0, 0, 2 - numeric[index], 0
        )
    parts = [
        bytes(sizes),
        b"\xf6" * 4 + struct.pack("<2I", count, 0),
        b"\xfd\xff\xff\xff" + struct.pack("<H", len(text)) + text[2:],
        b"\xff" * 4 + bytes(8) + names + bytes(8),
        b"\xfc\xff\xff\xff" + bytes(8) + attributes + bytes(8),
        *[b"\xfe\xfb\xff\xff" + bytes(48)] * count,
    ]
    pointers, offset = b"", 24 + 12 * len(parts)
    for part in parts:
        pointers += struct.pack("<3I", offset, len(part), 0)
        offset += len(part)
    pages = [
        bytes(16) + struct.pack("<4H", 0, len(parts), len(parts), 0) + pointers + b"".join(parts),
        bytes(16) + struct.pack("<4H", 256, len(frame), 0, 0) + rows,
    ]
    size = max(map(len, pages))
    header = bytearray(1024)
    header[12:32] = bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
    header[37], header[70] = 1, 20  # little-endian, UTF-8
    struct.pack_into("<3I", header, 196, len(header), size, len(pages))
    return bytes(header) + b"".join(page.ljust(size, b"\0") for page in pages)
