"""Discount curves from a table, with a row for each tenor or a column for each."""

import re
from collections import defaultdict

import numpy as np

from monitor.domain.events import Event, Rates
from monitor.domain.times import format_instant
from monitor.readers.meanings.timing import read_tenors, read_times
from monitor.readers.tables.headers import tenor_of, words
from monitor.readers.tables.table import Table
from monitor.readers.tables.units import read_numbers


def read_rates(table: Table) -> list[Event]:
    """An event for each date's curve, sorted by time. A bad row spoils its curve."""
    tenors = {at: [tenor] * len(table) for at, header in enumerate(table.headers) if (tenor := tenor_of(header))}
    tenors = tenors or {table.require("rate"): read_tenors(table)}
    unit = "percent" if any((np.abs(table.numbers(at).values) > 0.25).any() for at in tenors) else "fraction"
    rates = [read_numbers(table, "rate", (-0.5, 5), lambda _: unit, at).tolist() for at in tenors]
    said = words(" ".join([table.title(), *table.headers]))
    is_par = re.search(r"\b(par|yields?|treasury|swaps?)\b", said) and not re.search("zero|spot|discount", said)
    table.note(f"read as {'par' if is_par else 'zero'} rates for discounting, of up to {np.nanmax(rates):.2%}")
    times = read_times(table)
    spoiled = {instant for instant, line in zip(times, table.lines, strict=True) if line in table.faults}
    curves: dict[int, dict[str, float]] = defaultdict(dict)
    for column in zip(tenors.values(), rates, strict=True):
        for instant, tenor, rate in zip(times, *column, strict=True):
            if instant is not None and instant not in spoiled and rate == rate:
                curves[instant][tenor] = rate
    return [Rates(time=format_instant(at), rates=curves[at], kind="par" if is_par else "zero") for at in sorted(curves)]
