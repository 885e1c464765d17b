"""From bytes to text."""

import re
from codecs import BOM_UTF8, BOM_UTF16_BE, BOM_UTF16_LE, BOM_UTF32_BE, BOM_UTF32_LE, iterdecode
from collections.abc import Iterable, Iterator

from monitor.readers.account import Account

_MARKS = {"utf-32": (BOM_UTF32_LE, BOM_UTF32_BE), "utf-16": (BOM_UTF16_LE, BOM_UTF16_BE), "utf-8-sig": (BOM_UTF8,)}
_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp932", "cp949", "gb18030", "big5", "koi8_r"]
_ENOUGH_TO_TELL = 200
"""Bytes outside ASCII. With fewer, the statistics of a language cannot tell code pages apart."""


def marked_encoding(head: bytes, chosen: str | None, account: Account) -> str | None:
    """The encoding that the file's first bytes show or the user chose, or None."""
    for encoding, marks in _MARKS.items():
        if head.startswith(marks):
            return encoding
    if chosen:
        try:
            "".encode(chosen)
            b"a".decode(chosen, "ignore")
        except (LookupError, UnicodeError):
            raise account.refusal(f"--encoding {chosen!r} is not an encoding; try one such as cp1252") from None
        return chosen
    start = head[:400]
    for zeros, others, encoding in ((start[1::2], start[::2], "utf-16-le"), (start[::2], start[1::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            return encoding
    return None


def as_utf8(blocks: Iterable[bytes], encoding: str | None, account: Account) -> Iterator[bytes]:
    """Blocks in `encoding` as blocks of UTF-8. UTF-8 passes unchecked, so that a stray byte spoils only its line."""
    if encoding in (None, "utf-8", "utf-8-sig"):
        for number, block in enumerate(blocks):
            yield block if number else block.removeprefix(BOM_UTF8)
        return
    account.form["encoding"] = str(encoding)
    try:
        for text in iterdecode(blocks, str(encoding)):
            yield text.encode()
    except UnicodeError as error:
        raise account.refusal(f"it is not {encoding} text throughout: {getattr(error, 'reason', error)}") from None


def decode_text(data: bytes, account: Account) -> str:
    """Decode as UTF-8, or else in the code page that the text shows. Refuses the file if that is in doubt."""
    if data[:4096].count(0) > max(2, len(data[:4096]) // 100):
        raise account.refusal("it is not text, a workbook or Parquet")
    try:
        return data.decode()
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    sample = b"\n".join(row for row in data.split(b"\n") if not row.isascii())[:200_000]
    as_utf = sample.decode(errors="replace")
    if sum(letter > "\x7f" for letter in as_utf) >= 2 * as_utf.count("\ufffd"):
        raise account.refusal(f"line {line} is not UTF-8, though other text is; mend it, or pass --encoding cp1252")
    encoding, certain = ("cp1252", True) if _looks_western(sample) else _likeliest_code_page(sample)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        certain = False
    if not certain:
        raise account.refusal(f"line {line} is not UTF-8; name its code page, as in --encoding {encoding}")
    account.form["encoding"] = encoding
    account.note(f"line {line} is not UTF-8, so the file was read as {encoding}; --encoding names another")
    return text


def _looks_western(sample: bytes) -> bool:
    """Western accents come one or two at a time, and a word has no signs such as ³ or ¹ inside it."""
    return not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|[a-z][\xa1-\xac\xaf-\xb3\xb5-\xbf][a-z]", sample)


def _likeliest_code_page(sample: bytes) -> tuple[str, bool]:
    """The code page that fits the sample best, and whether there was enough text to be sure."""
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    if best is None:
        return "cp1252", False
    return best.encoding, best.coherence > 0 and sum(byte > 127 for byte in sample) >= _ENOUGH_TO_TELL
