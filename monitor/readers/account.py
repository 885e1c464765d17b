"""The account of how a file was read: what was detected or assumed, and which rows were left out."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from monitor.domain.errors import InputError


@dataclass
class LeftOut:
    """The lines of a file that were left out for one cause."""

    cause: str
    what: str
    """`rows`, or `values` where a row holds several."""
    lines: list[int]
    example: str

    def __str__(self) -> str:
        count = len(self.lines)
        lines = list(dict.fromkeys(self.lines))
        place = f"line{'s' * (len(lines) > 1)} {some(lines)}" + (f": {self.example!r}" if self.example else "")
        return f"left out {count:,} {self.what if count > 1 else self.what[:-1]}: {self.cause} ({place})"


@dataclass
class Account:
    """What the readers found, chose and left out in one file. `columns` gives the header that each field came from."""

    file: str
    position_word: str = "line"
    """The word for a position in messages: `line`, or `row` where the source has no lines."""
    form: dict[str, str] = field(default_factory=dict)
    """What the file showed beyond doubt, such as its separator."""
    columns: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    """What was assumed, chosen or changed."""
    left_out: list[LeftOut] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def leave_out(self, cause: str, lines: Sequence[int], example: str = "", what: str = "rows") -> None:
        if group := next((group for group in self.left_out if group.cause == cause), None):
            group.lines.extend(lines)
        elif lines:
            self.left_out.append(LeftOut(cause, what, list(lines), shorten(example)))

    def refusal(self, cause: str) -> InputError:
        """The error that refuses the whole file for this cause, for the caller to raise."""
        sheet = f"sheet {self.form['sheet']!r}: " if "sheet" in self.form else ""
        others = "".join(f" ({note})" for note in self.notes if "--sheet" in note or "--lookup" in note)
        return InputError(printable(f"{self.file}: {sheet}{cause}{others}"))

    def send_notices(self, notify: Callable[[str], None]) -> None:
        """Call `notify` with a line of text for each note and each group of rows left out."""
        for notice in (*self.notes, *self.left_out):
            notify(f"{self.file}: {notice}")


def some(items: Iterable[object], most: int = 5) -> str:
    """The first `most` items as text, and how many more there are.

    >>> some(range(1, 9))
    '1, 2, 3, 4, 5 and 3 more'
    """
    listed = list(items)
    return ", ".join(map(str, listed[:most])) + (f" and {len(listed) - most:,} more" if len(listed) > most else "")


def shorten(text: str, most: int = 60) -> str:
    return text if len(text) <= most else text[: most - 3] + "..."


def printable(text: str) -> str:
    """Users' text with its control characters spelled out, so that it cannot drive a terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
