"""When two spellings are one name."""

import unicodedata
from collections.abc import Iterable

LONGEST_NAME = 200

# What word processors make of apostrophes, quotes and hyphens.
_PLAIN_MARKS = str.maketrans("\u2018\u2019\u201c\u201d\u2010\u2013\u2014", "''\"\"---")


def name_key(name: str) -> str:
    """What is left of a name without its case and spacing.

    >>> name_key(" Acme  Corp") == name_key("ACME CORP")
    True
    """
    if not name.isascii():
        name = unicodedata.normalize("NFKC", name).translate(_PLAIN_MARKS)
    return "".join(name.casefold().split())


def identified(names: Iterable[str], identifiers: Iterable[tuple[str, ...]]) -> dict[str, str]:
    """From the key of each row's identifiers to the key of its name. One that could mean two names is left out.

    >>> identified(["Acme", "Birch", "Cedar"], [("US01", "T"), ("T",), ("acme",)])
    {'us01': 'acme'}
    """
    meanings: dict[str, set[str]] = {}
    for name, codes in zip(names, identifiers, strict=True):
        for code in (name, *codes):
            meanings.setdefault(name_key(code), set()).add(name_key(name))
    return {code: min(keys) for code, keys in meanings.items() if len(keys) == 1 and code and code not in keys}


def check_text(field: str, text: str, *, required: bool = True) -> None:
    """Refuse what no database or page can hold as a label."""
    if len(text) > LONGEST_NAME:
        raise ValueError(f"{field} is longer than {LONGEST_NAME} characters")
    if required and not text.strip():
        raise ValueError(f"{field} is empty")
    if "\x00" in text:
        raise ValueError(f"{field} holds a NUL character")
