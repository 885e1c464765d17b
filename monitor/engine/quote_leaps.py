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
LONE_LEAP = 200 * DAY
"""With fewer quoted names than `FEWEST_NAMES`, no others come to confirm a gap, so a longer one is believed."""
MOST_HELD = 1000


class HeldQuote(NamedTuple):
    time: int
    name: str
    record: bytes
    """A `QUOTE`."""


def longest_step(quoted_names: int) -> int:
    """How far beyond the clock a quote may be dated, and be taken at once."""
    return LEAP if quoted_names >= FEWEST_NAMES else LONE_LEAP


def is_in_step(quotes: Records, clock: int, step: int) -> bool:
    """Whether none of these quotes leaps ahead of the clock and of the quotes before it."""
    times = quotes["time"]
    return bool(times.max() <= clock + step or np.diff(np.maximum.accumulate(np.append(clock, times))).max() <= step)


def sift(
    names: list[str], quotes: Records, held: tuple[HeldQuote, ...], clock: int, step: int
) -> tuple[list[str], Records, tuple[HeldQuote, ...]]:
    """Sort out quotes, which have a name each, and those that were held. Returns those to take, and those to hold."""
    waiting = list(held)
    taken = []
    for name, time, quote in zip(names, quotes["time"].tolist(), quotes, strict=True):
        one = HeldQuote(time, name, quote.tobytes())
        others = [other.time for other in waiting if (other.name, other.time // DAY) != (name, time // DAY)]
        leaps = time > clock + step
        # Quotes that come once a year confirm each other too, as each goes on from the last.
        confirmed = [max(time, other) for other in others if leaps and other - step <= time <= other + 2 * LONE_LEAP]
        if leaps and not confirmed and len(waiting) < MOST_HELD:
            waiting.append(one)
            continue
        clock = max(clock, time, *confirmed)
        taken += [other for other in waiting if other.time <= clock]
        waiting = [other for other in waiting if other.time > clock]
        taken.append(one)
    taken += [other for other in waiting if other.time <= clock]
    records = np.frombuffer(bytearray(b"".join(one.record for one in taken)), QUOTE)
    return [one.name for one in taken], records, tuple(other for other in waiting if other.time > clock)
