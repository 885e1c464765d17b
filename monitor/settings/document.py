"""The whole settings file."""

from monitor.settings.alerts import AlertSettings, Limit
from monitor.settings.core import CoreSettings
from monitor.settings.limits import InputLimits
from monitor.settings.service import HttpSettings, KafkaSettings, RetentionSettings, WorkerSettings
from monitor.settings.stresses import StressTerms


class Settings(CoreSettings, frozen=True, kw_only=True):
    """The sections added here change no number, so they are no part of the settings version and are never stored."""

    input_limits: InputLimits = InputLimits()
    limits: tuple[Limit, ...] = ()
    scenarios: dict[str, StressTerms] = {}
    """Stresses that are shown beside the live figures, by name."""
    alerts: AlertSettings = AlertSettings()
    kafka: KafkaSettings = KafkaSettings()
    http: HttpSettings = HttpSettings()
    retention: RetentionSettings = RetentionSettings()
    worker: WorkerSettings = WorkerSettings()
