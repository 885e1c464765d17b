"""The models that run when the settings name none."""

from typing import Any


def default_models(defaults_per_year: float) -> dict[str, dict[str, Any]]:
    """Model tables for a universe that expects so many defaults a year at factor 1."""
    event_days = min(max(defaults_per_year, 0.1) / 1.2, 150.0)
    return {
        "regime": {
            "states": {"calm": 0.5, "watch": 1.3, "crisis": 3.5},
            "prior": {"calm": 0.65, "watch": 0.25, "crisis": 0.1},
            "switching": {
                "calm": {"watch": 0.2},
                "watch": {"calm": 0.52, "crisis": 0.28},
                "crisis": {"watch": 0.7},
            },
        },
        "self_exciting": {
            "kappa": 1.0,
            "c": 0.5 * event_days,
            "sigma": 0.9 * event_days**0.5,
            "delta": 0.25,
            "w": 0.5,
            "lambda0": event_days,
            "batch_sizes": {"1": 0.8, "2": 0.2},
        },
    }
