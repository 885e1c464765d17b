"""Where alerts are mailed."""

import re
from pathlib import Path
from typing import Literal

from filters.base import require
from monitor.settings.core import Section

_PORTS = {"starttls": 587, "tls": 465, "none": 25}
_SERVER = re.compile(r"(?:\[([0-9A-Fa-f:]+)\]|([\w.-]+))(?::(\d{1,5}))?")
_ADDRESS = re.compile(r"[\w.!#$%&'*+/=^`{|}~-]+@[\w.-]+", re.ASCII)


class MailSettings(Section, frozen=True, kw_only=True):
    server: str | None = None
    """HOST or HOST:PORT. Unset: no mail is sent."""
    sender: str | None = None
    to: tuple[str, ...] = ()
    security: Literal["starttls", "tls", "none"] = "starttls"
    username: str | None = None
    password: str | None = None
    ca_file: str | None = None

    def __post_init__(self) -> None:
        if not (self.server or self.sender or self.to):
            return
        if not _SERVER.fullmatch(self.server or "") or not 0 < self.address[1] < 65_536:
            raise ValueError("server must be HOST or HOST:PORT")  # Not shown: it may be a URL with a password.
        for key, address in (("sender", self.sender), *(("to", address) for address in self.to or ("",))):
            require(bool(_ADDRESS.fullmatch(address or "")), key, address or "", "an address such as risk@example.com")
        if bool(self.username) != bool(self.password):
            raise ValueError("username and password go together: set AFTERSHOCK_ALERTS_MAIL__PASSWORD")
        require(not self.password or self.security != "none", "security", "none", "starttls or tls with a password")
        require(self.ca_file is None or Path(self.ca_file).is_file(), "ca_file", self.ca_file, "a file")

    @property
    def address(self) -> tuple[str, int]:
        """The server's host and port."""
        found = _SERVER.fullmatch(self.server or "")
        assert found is not None
        return found[1] or found[2], int(found[3] or _PORTS[self.security])
