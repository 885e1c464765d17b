"""From the names that funds print for bonds and loans to the names of their issuers."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

LEGAL_FORMS = re.compile(
    r"\b(the|inc|incorporated|corp|corporation|co|company|ltd|limited|llc|lp|plc|sa|ag|nv|se|spa|gmbh|na|and|mtn|144a"
    r"|holdings?|group|equity|index)\b|^cert(?=\d)|\b(d ?b ?a|f ?k ?a) .*"
)
_SHORT_FORMS = {"corporation": "corp", "company": "co", "incorporated": "inc", "limited": "ltd", "the": "", "and": ""}
_FOOTNOTE = r"(([Nn]otes? )?\d\d?|[a-z]{1,2}|[ivx]{3,4}|[A-Z*^#])"
_FOOTNOTE_SIGN = r"[*^#~@†‡§¹²³⁰⁴-⁹⁽⁾]|(?<=[.)])\+|(?<=[.A-Za-z] )\d\d?(,\d\d?)+"
_FOOTNOTE_MARKS = re.compile(rf"([ ,]{{0,2}}([(\[]{_FOOTNOTE}(, ?{_FOOTNOTE})*[)\]]|{_FOOTNOTE_SIGN})){{1,20}}$")
_BOND_TERMS = re.compile(
    r"(\s+|(?=\())(\((FXD?|FRN|FIXED)[^)]*\)?|FXD?-\S+|FRN|[GE]?MTN|144A|REG ?S|(SR|JR) (UN)?(SECURED|SUBORDINA\w*)"
    r"|COMPANY GUAR\w*|SUBORDINATED|\d+(\.\d+)?%|\d+\.\d+|VAR|\d\d?/\d\d(/\d{2,4})?"
    r"|(- )?(REVOLVER|TERM LOAN|(FIRST|SECOND|1ST|2ND) LIEN|DELAYED DRAW))(\s.*)?$",
    re.IGNORECASE,
)


def without_footnotes(name: str) -> str:
    """A name without the marks of footnotes: numbers in brackets anywhere, and others at its end.

    >>> [without_footnotes(name) for name in ("Alder LLC (4)(12)", "Birch (a) *", "Cedar (UK)")]
    ['Alder LLC', 'Birch', 'Cedar (UK)']
    """
    return _FOOTNOTE_MARKS.sub("", re.sub(r" ?\(\d\d?\),?", "", name)) or name


def issuer_key(name: str) -> str:
    """What the spellings of one issuer share. `Corp` is `Corporation`, but a `PLC` is not its sister `Ltd`.

    >>> issuer_key("WELLS FARGO & COMPANY") == issuer_key("The Wells Fargo and Co."), issuer_key("AES CORP/THE")
    (True, 'aescorp')
    """
    words = re.findall(r"[^\W_]+", name.casefold().replace(".", ""))
    return "".join(_SHORT_FORMS.get(word, word) for word in words) or name


def issuers_of(bonds: Sequence[str]) -> dict[str, str]:
    """For each bond's name, its issuer's: without terms such as MTN, and in the spelling that most of them have."""
    plain = {name: _BOND_TERMS.sub("", name) or name for name in dict.fromkeys(bonds)}
    spellings: dict[str, str] = {}
    for issuer, _ in Counter(plain[name] for name in bonds).most_common():
        spellings.setdefault(issuer_key(issuer), issuer)
    return {name: spellings[issuer_key(issuer)] for name, issuer in plain.items()}


def look_alikes(names: Iterable[str]) -> list[list[str]]:
    """Groups of names that start alike, as a firm's affiliates do, or that differ only in words such as Inc.

    >>> look_alikes(["Bank of Elm Corp", "Bank of Elm NA", "Bank of Oak"])
    [['Bank of Elm Corp', 'Bank of Elm NA']]
    """
    groups: dict[str, list[str]] = {}
    for name in sorted(set(names)):
        words = re.findall(r"[^\W_]+", LEGAL_FORMS.sub("", name.casefold()))
        groups.setdefault(" ".join(words[: 3 if "of" in words[:2] else 2]), []).append(name)
    return [group for group in groups.values() if len(group) > 1]
