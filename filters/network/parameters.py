"""The `[models.network]` table."""

from filters.base import Parameters, require
from filters.evidence import DAYS_PER_YEAR

BySector = float | dict[str, float]
"""One number for all sectors, or a table in which sectors left out keep the default."""

DEFAULT_WITHIN = 0.2
DEFAULT_ACROSS = 0.1
DEFAULT_FRAILTY_SHARE = 0.8


class NetworkParameters(Parameters, frozen=True, kw_only=True):
    contagion: dict[str, dict[str, float]] = {}
    """From a default's sector to each other sector: the defaults that it breeds there directly."""
    within: float | None = None
    """The defaults that one breeds in its own sector, on top of `contagion`. Unset: 0.2, or 0 beside that table."""
    across: float | None = None
    """The defaults that one breeds anywhere, shared out by base hazard. Unset: 0.1, or 0 beside `contagion`."""
    decay: float = 2.0
    """The rate a year at which the memory of a default fades."""
    smallest_sector: float = 0.1
    """A sector that expects fewer defaults a year takes contagion in proportion, so that no few names take it all."""
    background: BySector | None = None
    """The mean factor without contagion. Unset: what leaves a long-run mean of 1, but at least 0.1."""
    frailty_share: BySector = DEFAULT_FRAILTY_SHARE
    """The share of the background that moves with the frailty."""
    shape: float = 1.5
    """One over the frailty's long-run variance."""
    reversion: float = 0.3
    """The rate a year at which the frailty returns to 1."""
    surprise: BySector = 0.0
    """For prices only: the paper's delta_S, the log of risk-neutral over physical intensity."""
    frailty_price: float = 0.0
    """For prices only: the discount factor's whole slope in the frailty, that of equation (3.4)."""

    def __post_init__(self) -> None:
        for source, targets in self.contagion.items():
            _require_range(f"contagion.{source}", targets, 0, 100)
        for key, low, high in _RANGES:
            _require_range(key, getattr(self, key), low, high)
        most = 0.5 * DAYS_PER_YEAR * self.shape / self.reversion
        require(self.frailty_price < most, "frailty_price", self.frailty_price, f"below {most:g} for this frailty")

    def named_sectors(self) -> list[str]:
        """Give every sector that the settings mention, with repeats."""
        tables = [self.contagion, *self.contagion.values(), self.background, self.frailty_share, self.surprise]
        return [sector for table in tables if isinstance(table, dict) for sector in table]


_RANGES = (
    ("within", 0, 100),
    ("across", 0, 100),
    ("decay", 0.001, 1000),
    ("smallest_sector", 1e-6, 1e6),
    ("background", 0, 1000),
    ("frailty_share", 0, 1),
    ("shape", 0.05, 1e6),
    ("reversion", 0.001, 100),
    ("surprise", -5, 5),
    ("frailty_price", -20, 20),
)


def _require_range(key: str, value: BySector | None, low: float, high: float) -> None:
    if isinstance(value, dict):
        for sector, number in value.items():
            _require_range(f"{key}.{sector}", number, low, high)
    elif value is not None:
        require(low <= value <= high, key, value, f"from {low:g} to {high:g}")
