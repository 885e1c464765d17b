"""The receivers that the settings name."""

from monitor.alerts.alertmanager import Alertmanager
from monitor.alerts.mail import Mail
from monitor.alerts.senders import Sender
from monitor.alerts.webhooks import Slack, Teams, Webhook
from monitor.settings.alerts import AlertSettings
from storage.alerts import Alerts


def named_senders(settings: AlertSettings, alerts: Alerts) -> dict[str, Sender]:
    """A sender for each receiver in the settings, by the name under which its notices are stored."""
    senders: dict[str, Sender] = {}
    for name, kind in (("webhook", Webhook), ("slack", Slack), ("teams", Teams)):
        if url := getattr(settings, f"{name}_url"):
            senders[name] = kind(url)
    for number, url in enumerate(settings.alertmanager_urls, start=1):
        senders["alertmanager" if number == 1 else f"alertmanager-{number}"] = Alertmanager(url, alerts)
    if settings.mail.server:
        senders["mail"] = Mail(settings.mail)
    return senders
