"""A notice in words, for people. The text is plain: each receiver makes sure that nothing in it is read as markup."""

from datetime import datetime

from monitor.readers.account import printable
from storage.alerts import readable_time
from storage.records import Row

LONGEST_LINE = 1_000

_SEVERITIES = {"info": "For information", "warning": "Warning", "breach": "Breach"}
_CHANGES = {"resolved": "Resolved", "escalated": "Now a breach", "eased": "Eased"}


def notice_title(notice: Row) -> str:
    """One line, such as "Breach: limit, var 1y 0.99, in book main"."""
    alert = notice["alert"]
    state = _CHANGES.get(notice["change"]) or _SEVERITIES[alert["severity"]]
    place = f"in book {alert['book']}" if alert["book"] else f"in market {alert['market']}"
    return _line(f"{state}: " + ", ".join(filter(None, [alert["kind"].replace("_", " "), alert["subject"], place])))


def notice_lines(notice: Row) -> list[str]:
    """The title, the alert's message and its time. A notice may arrive late, so it always says when it was true."""
    time = readable_time(datetime.fromisoformat(notice["as_of"]))
    return [notice_title(notice), _line(notice["alert"]["message"]), f"As of {time}. Aftershock notice {notice['id']}."]


def _line(text: str) -> str:
    return printable(" ".join(text.split()))[:LONGEST_LINE]
