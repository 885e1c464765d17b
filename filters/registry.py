"""The models that the settings can name. A model is registered here, and nowhere else."""

from pkgutil import resolve_name
from typing import NamedTuple

from filters.base import Filter


class RegisteredModel(NamedTuple):
    """Classes are named as `module:Class` and imported on demand, so that start-up pays only for the models in use."""

    filter: str
    colour: str
    """In a backtest's plots."""
    fitter: str | None = None
    """A `filters.fitters.base.Fitter`. Without one, the model runs with its given or default parameters."""


MODELS = {
    "regime": RegisteredModel("filters.regime:RegimeFilter", "#2266b3", "filters.fitters.regime:RegimeFitter"),
    "self_exciting": RegisteredModel(
        "filters.self_exciting:SelfExcitingFilter", "#e0821f", "filters.fitters.self_exciting:SelfExcitingFitter"
    ),
    "gamma_frailty": RegisteredModel(
        "filters.gamma_frailty:GammaFrailtyFilter", "#2e9469", "filters.fitters.gamma_frailty:GammaFrailtyFitter"
    ),
    "market": RegisteredModel("filters.market:MarketFilter", "#8a5cb8", "filters.fitters.market:MarketFitter"),
    "network": RegisteredModel("filters.network:NetworkFilter", "#b5527e", "filters.fitters.network:NetworkFitter"),
    "gaussian": RegisteredModel("filters.gaussian:GaussianFilter", "#7b6a4f"),
}
MODEL_NAMES = MODELS.keys()


def filter_class(model: str) -> type[Filter]:
    """Import the filter of the model with this name."""
    found: type[Filter] = resolve_name(MODELS[model].filter)
    return found
