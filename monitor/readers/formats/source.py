"""A file's bytes, in blocks and without their compression, and the limits on a table's size."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from monitor.readers.account import Account, some

BLOCK = 1 << 20
MOST_BYTES = 500_000_000
MOST_ROWS = 5_000_000
MOST_CELLS = 60_000_000

ZIP = b"PK\x03\x04"
_COMPRESSIONS = {b"\x1f\x8b": ("gzip", gzip), b"BZh91AY": ("bzip2", bz2), b"\xfd7zXZ\x00": ("xz", lzma)}
READ_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError, RuntimeError)


def read_blocks(path: Path | str, account: Account) -> Iterator[bytes]:
    """A file's bytes in blocks, decompressed. It reads once from start to end, so the path may be a pipe."""
    try:
        with ExitStack() as stack:
            stream = _unpacked(stack.enter_context(Path(path).open("rb")), account, stack)
            while block := stream.read(BLOCK):
                yield block
    except READ_ERRORS as error:
        raise account.refusal(getattr(error, "strerror", None) or f"it is damaged or cut short: {error}") from None


def _unpacked(file: io.BufferedReader, account: Account, stack: ExitStack) -> Any:
    start = file.peek(8)
    for mark, (compression, library) in _COMPRESSIONS.items():
        if start.startswith(mark):
            account.form["compression"] = compression
            return stack.enter_context(library.open(file))
    if not (start.startswith(ZIP) and file.seekable()):
        return file
    archive = stack.enter_context(zipfile.ZipFile(file))
    members = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
    if {"[Content_Types].xml", "xl/workbook.xml", "content.xml"} & set(members):
        file.seek(0)
        return file
    if len(members) != 1:
        raise account.refusal(f"the archive holds {len(members)} files ({some(members)}); unpack the one you mean")
    account.form["compression"] = "zip"
    return stack.enter_context(archive.open(members[0]))


def read_whole(blocks: Iterable[bytes], account: Account, *, text: bool) -> bytes:
    """The blocks joined. Refuses the file at the first block past the limit on bytes or, in `text`, on rows."""
    path = Path(account.file)
    check_size(account, size=path.stat().st_size if path.is_file() else 0)
    kept = []
    size = 0
    rows = 0
    for block in blocks:
        kept.append(block)
        size += len(block)
        rows += (block.count(b"\n") or block.count(b"\r")) if text else 0
        check_size(account, size=size, rows=rows - 1)
    return b"".join(kept)


def check_size(account: Account, *, size: int = 0, rows: int = 0, cells: int = 0) -> None:
    """Refuse the file if its bytes, rows or cells are more than a table may hold."""
    for count, most, what in ((size, MOST_BYTES, "bytes"), (rows, MOST_ROWS, "rows"), (cells, MOST_CELLS, "cells")):
        if count > most:
            way = "split it, or write events as JSON Lines, which have no limit"
            raise account.refusal(f"a table may hold at most {most:,} {what} once unpacked, and this has more; {way}")
