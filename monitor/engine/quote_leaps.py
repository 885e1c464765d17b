"""Keeping a lone quote with a wrong date from moving a market's clock.

A quote that is dated far beyond the market's time is held back. It is taken once the market's time reaches it, or once
a quote of another name or day confirms that time has moved on so far.
"""

from typing import NamedTuple

import numpy as np

from filters.numerics.arrays import Records
from monitor.domain.times import DAY
from monitor.ingest.batch import QUOTE

LEAP = 45 * DAY
FEWEST_NAMES = 3
"""With fewer quoted names, no others would come to confirm a long gap."""
MOST_HELD = 1000


class HeldQuote(NamedTuple):
    time: int
    name: str
    record: bytes
    """A `QUOTE`."""


def is_in_step(quotes: Records, clock: int) -> bool:
    """Whether none of these quotes leaps ahead of the clock and of the quotes before it."""
    times = quotes["time"]
    return bool(times.max() <= clock + LEAP or np.diff(np.maximum.accumulate(np.append(clock, times))).max() <= LEAP)


def sift(
    names: list[str], quotes: Records, held: tuple[HeldQuote, ...], clock: int
) -> tuple[list[str], Records, tuple[HeldQuote, ...]]:
    """Sort out quotes, which have a name each, and those that were held. Returns those to take, and those to hold."""
    waiting = list(held)
    taken = []
    for name, time, quote in zip(names, quotes["time"].tolist(), quotes, strict=True):
        one = HeldQuote(time, name, quote.tobytes())
        others = [other.time for other in waiting if (other.name, other.time // DAY) != (name, time // DAY)]
        confirmed = [max(time, other) for other in others if time > clock + LEAP and abs(time - other) <= LEAP]
        if time > clock + LEAP and not confirmed and len(waiting) < MOST_HELD:
            waiting.append(one)
            continue
        clock = max(clock, time, *confirmed)
        taken += [other for other in waiting if other.time <= clock]
        waiting = [other for other in waiting if other.time > clock]
        taken.append(one)
    taken += [other for other in waiting if other.time <= clock]
    records = np.frombuffer(bytearray(b"".join(one.record for one in taken)), QUOTE)
    return [one.name for one in taken], records, tuple(other for other in waiting if other.time > clock)
