"""Small files for the readers' tests, and what is read from them."""

import json
import re

import pytest

from monitor.domain.errors import InputError
from monitor.readers.events import read_event_lines
from monitor.readers.meanings.portfolio import read_portfolio
from monitor.readers.options import ReadOptions


class Files:
    """Each method takes a path, or content to write first, and the reading flags. `notices` are the last read's."""

    def __init__(self, folder):
        self.folder = folder
        self.notices = ""

    def write(self, content, name="file.csv"):
        if not isinstance(content, str | bytes):
            return content
        path = self.folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def options(self, **flags):
        self.notices = ""
        return ReadOptions(notify=self._note, **flags)

    def _note(self, notice):
        self.notices += notice + "\n"

    def portfolio(self, content, name="file.csv", **flags):
        return read_portfolio(self.write(content, name), self.options(**flags))

    def lines(self, content, name="file.csv", **flags):
        return b"".join(chunk.body for chunk in read_event_lines(self.write(content, name), self.options(**flags)))

    def events(self, content, name="file.csv", **flags):
        return [json.loads(line) for line in self.lines(content, name, **flags).splitlines()]

    def values(self, content, *fields, **flags):
        """The given fields of each event."""
        return [tuple(event.get(field) for field in fields) for event in self.events(content, **flags)]


def refused(*words):
    """Expect an InputError whose message holds the words in this order."""
    return pytest.raises(InputError, match="(?s)" + ".*".join(map(re.escape, words)))
