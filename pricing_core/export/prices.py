"""The file of `tariff score`."""

from pathlib import Path
from typing import IO

from pricing_core.errors import UnsettledError
from pricing_core.export.files import write_csv, write_files
from pricing_core.portfolio.reading.batches import merged
from pricing_core.portfolio.reading.files import Data
from pricing_core.spec.data import Reading
from pricing_core.tariff.batches import priced_batches
from pricing_core.tariff.tariff import Tariff


def save_prices(
    tariff: Tariff, data: Data, out: Path, reading: Reading, *, unseen_as_base: bool
) -> list[str]:
    """Write every row's prices as CSV, or no file at all. Returns the notes for the user.

    If a batch leaves open how it is to be read, the whole table may settle that.
    """
    notes: list[str] = []

    def write(stream: IO[bytes], *, whole: bool = False) -> None:
        batches = priced_batches(tariff, data, reading, unseen_as_base=unseen_as_base, whole=whole)
        for prices, said in batches:
            write_csv(prices, stream, header=not stream.tell())
            notes.extend(said)

    def write_somehow(stream: IO[bytes]) -> None:
        try:
            write(stream)
        except UnsettledError:
            notes.clear()
            stream.seek(0)
            stream.truncate()
            write(stream, whole=True)

    write_files(out.parent, {out.name: write_somehow})
    return merged(notes)
