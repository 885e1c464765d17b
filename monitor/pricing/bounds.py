"""Refusing a value that cannot be priced."""

from monitor.domain.errors import InputError

LONGEST_MATURITY = 100.0


def require_within(key: str, value: float, least: float, most: float) -> None:
    if not least <= value <= most:
        raise InputError(f"{key} must be from {least:g} to {most:g}, not {value!r}")
