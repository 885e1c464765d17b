"""Amounts of money as text."""


def format_money(amount: float) -> str:
    """Whole units from a thousand up, and four digits below that.

    >>> format_money(-1234567.8), format_money(12.3456)
    ('-1,234,568', '12.35')
    """
    return f"{amount:,.0f}" if abs(amount) >= 1000 else f"{amount + 0.0:,.4g}"
