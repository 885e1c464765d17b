"""Discount curves from a table, with a row for each tenor or a column for each."""

import re
from collections import defaultdict

import numpy as np

from monitor.domain.events import Event, Rates
from monitor.domain.times import DAY, format_instant, parse_instant, parse_term
from monitor.readers.meanings.timing import read_tenors, read_times
from monitor.readers.tables.headers import tenor_of, words
from monitor.readers.tables.table import Table
from monitor.readers.tables.units import read_numbers


def read_rates(table: Table) -> list[Event]:
    """An event for each date's curve, sorted by time. A bad row spoils its curve."""
    tenors = {at: [tenor] * len(table) for at, header in enumerate(table.headers) if (tenor := tenor_of(header))}
    tenors = tenors or {table.require("rate"): read_tenors(table)}
    times = read_times(table)
    for column in tenors.values():  # A curve by dates becomes one by days from its own date.
        for row in (row for row, term in enumerate(column) if "-" in term):
            column[row] = f"{max((parse_instant(column[row]) - (times[row] or 0)) // DAY, 1)}d"
    unit = "percent" if any((np.abs(table.numbers(at).values) > 0.25).any() for at in tenors) else "fraction"
    rates = [read_numbers(table, "rate", (-0.5, 5), lambda _: unit, at).tolist() for at in tenors]
    if table.find("rate") in table.columns_like("factor"):
        years = [parse_term(term or "1y") for term in tenors[table.require("rate")]]
        rates = [(-np.log(read_numbers(table, "rate", (1e-9, 2)).clip(1e-9)) / years).tolist()]
    said = words(" ".join([table.title(), *table.headers]))
    is_par = re.search(r"\b(par|yields?|treasury|swaps?)\b", said) and not re.search("zero|spot|discount", said)
    table.note(f"read as {'par' if is_par else 'zero'} rates for discounting, of up to {np.nanmax(rates):.2%}")
    spoiled = {instant for instant, line in zip(times, table.lines, strict=True) if line in table.faults}
    curves: dict[int, dict[str, float]] = defaultdict(dict)
    for terms, values in zip(tenors.values(), rates, strict=True):
        for instant, tenor, rate in zip(times, terms, values, strict=True):
            is_good = instant is not None and instant not in spoiled and rate == rate
            if is_good and curves[instant or 0].setdefault(tenor, rate) != rate:
                raise table.account.refusal(f"it has several {tenor} rates on one date; keep one curve with --where")
    return [Rates(time=format_instant(at), rates=curves[at], kind="par" if is_par else "zero") for at in sorted(curves)]
