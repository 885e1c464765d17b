"""The whole settings file."""

from monitor.settings.alerts import AlertSettings, Limit
from monitor.settings.core import CoreSettings
from monitor.settings.limits import InputLimits
from monitor.settings.service import HttpSettings, KafkaSettings, RetentionSettings, WorkerSettings


class Settings(CoreSettings, frozen=True, kw_only=True):
    """The sections added here change no number, so they are no part of the settings version and are never stored."""

    input_limits: InputLimits = InputLimits()
    limits: tuple[Limit, ...] = ()
    alerts: AlertSettings = AlertSettings()
    kafka: KafkaSettings = KafkaSettings()
    http: HttpSettings = HttpSettings()
    retention: RetentionSettings = RetentionSettings()
    worker: WorkerSettings = WorkerSettings()
