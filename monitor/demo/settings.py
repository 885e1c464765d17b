"""The demo's settings: the default models, and limits that the crisis will break."""

from datetime import date

from monitor.demo.crisis import OTHER_DEFAULTS_PER_YEAR
from monitor.settings.document import Settings
from monitor.settings.loading import settings_from


def demo_settings(start: date) -> Settings:
    return settings_from(
        {
            "start": start,
            "universe": {"other_defaults_per_year": OTHER_DEFAULTS_PER_YEAR},
            "risk": {"horizons": ["3m", "1y", "3y"]},
        }
    )
