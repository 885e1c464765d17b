"""Refusing a value that cannot be priced."""

from monitor.domain.errors import InputError

LONGEST_MATURITY = 100.0


def require_within(key: str, value: float, least: float, most: float) -> None:
    """Raise InputError, naming `key`, unless the value is from `least` to `most`."""
    if not least <= value <= most:
        raise InputError(f"{key} must be from {least:g} to {most:g}, not {value!r}")
