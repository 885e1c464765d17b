"""The whole settings file."""

from monitor.settings.core import CoreSettings
from monitor.settings.limits import InputLimits


class Settings(CoreSettings, frozen=True, kw_only=True):
    """The sections added here change no number, so they are no part of the settings version and are never stored."""

    input_limits: InputLimits = InputLimits()
