"""The demo's settings: the default models, and limits that the crisis will break."""

from monitor.cli.demo.crisis import INDEX, OTHER_DEFAULTS_PER_YEAR, Crisis
from monitor.settings.document import Settings
from monitor.settings.loading import settings_from

LIMITS = (
    {"book": "bonds", "measure": "var", "warning": 40e6, "breach": 50e6},
    {"book": "bonds", "measure": "es", "warning": 65e6, "breach": 105e6},
    {"book": "bonds", "measure": "contribution", "by": "sector", "share": True, "warning": 0.3, "breach": 0.35},
    {"book": "bonds", "measure": "contribution", "warning": 3e6, "breach": 3.4e6},
    {"book": "loans", "measure": "var", "warning": 18e6, "breach": 20e6},
    {"book": "loans", "measure": "expected_loss", "share": True, "warning": 0.012, "breach": 0.015},
    {"book": "loans", "measure": "contribution", "warning": 3.2e6, "breach": 4.2e6},
)
"""The crisis breaks both limits on VaR. It ends with each book's largest contributor over a level of its own."""
SPREAD_LIMITS = (
    {"book": "bonds", "measure": "spread_var", "horizon": "10d", "warning": 10e6, "breach": 13e6},
    {"book": "firm", "measure": "cs01", "warning": 3.6e5, "breach": 4e5},
)


def demo_settings(crisis: Crisis) -> Settings:
    return settings_from(
        {
            "start": crisis.start,
            "universe": {"other_defaults_per_year": OTHER_DEFAULTS_PER_YEAR},
            "risk": {"horizons": ["3m", "1y", "3y"]},
            "totals": {"firm": ["bonds", "hedges", "loans"]},
            "indices": {INDEX: crisis.index_names},
            "limits": [*({"horizon": "1y", **limit} for limit in LIMITS), *SPREAD_LIMITS],
        }
    )
