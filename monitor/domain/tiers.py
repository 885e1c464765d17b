"""The seniority of the debt that a quote is for."""

import re
from functools import lru_cache

SENIOR = 0
_PATTERNS = (
    (4, r"JR|JUNIOR|PREFT|^PREF|^A?T1$|TIER ?1|UT2"),
    (3, r"SUB|T2|TIER ?2"),
    (1, r"LAC|SNP|NON.?PREF"),
    (SENIOR, r"UNSEC"),
    (2, r"SEC|LIEN"),
    (SENIOR, r"^$|^SN?R|^SEN|^SU$"),
)
_UNKNOWN = 5


@lru_cache(maxsize=256)
def tier_rank(tier: str | None) -> int:
    """How far a tier is from senior unsecured debt, which has 0. A name's curve is that of its nearest quoted tier.

    >>> [tier_rank(tier) for tier in (None, "SNRFOR", "Senior Unsec.", "SNRLAC", "SECDOM", "SUBLT2", "JRSUBUT2", "?")]
    [0, 0, 0, 1, 2, 3, 4, 5]
    """
    text = (tier or "").strip().upper()
    return next((rank for rank, pattern in _PATTERNS if re.search(pattern, text)), _UNKNOWN)
