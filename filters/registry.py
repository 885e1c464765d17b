"""The models that the settings can name."""

from importlib import import_module

from filters.base import Filter

# Imported on demand, so that start-up pays only for the models in use.
_CLASSES = {
    "regime": ("filters.regime", "RegimeFilter"),
    "self_exciting": ("filters.self_exciting", "SelfExcitingFilter"),
    "gamma_frailty": ("filters.gamma_frailty", "GammaFrailtyFilter"),
    "market": ("filters.market", "MarketFilter"),
    "network": ("filters.network", "NetworkFilter"),
    "gaussian": ("filters.gaussian", "GaussianFilter"),
}

MODEL_NAMES = tuple(_CLASSES)


def filter_class(model: str) -> type[Filter]:
    module, name = _CLASSES[model]
    return getattr(import_module(module), name)
