"""Slack, Teams, mail and proxies, each a stand-in on loopback."""

import asyncio
import html
import ssl
import subprocess

import pytest
from aiosmtpd.smtp import AuthResult

from monitor.alerts.receivers import named_senders
from monitor.alerts.senders import NotSent, Refused
from monitor.domain.errors import InputError
from monitor.settings.loading import load_settings, settings_from
from tests.support.receivers import mail_server, notice, webhook

HOSTILE = (
    "<!channel> <b>*Česká*</b> & [x](y) {{DATE(2020-01-01T00:00:00Z)}} =?utf-8?q?=0ABcc:_a@b?=\r\nBcc: c@d\r\n.\r\n"
)
FLAT = " ".join(HOSTILE.split())
MAIL = {"sender": "monitor@example.com", "to": ["desk@example.com"], "security": "none"}


async def send(one=None, **alerts):
    [sender] = named_senders(settings_from({"alerts": alerts}).alerts, None).values()
    try:
        await sender.send(one or notice(subject=HOSTILE, message=HOSTILE))
    finally:
        await sender.close()


def posted(key):
    async def run():
        async with webhook() as hook:
            await send(**{key: hook.url})
            return hook.requests[0][1]

    return asyncio.run(run())


@pytest.mark.parametrize("key", ["slack_url", "webhook_url"])
def test_slack_gets_text_with_no_mention_or_markup(key):
    document = posted(key)
    assert document["mrkdwn"] is False
    assert not set("<>") & set(document["text"])
    assert html.unescape(document["text"]).splitlines() == [
        f"Breach: limit, {FLAT} , in book main",
        FLAT,
        "As of 2020-01-02 09:30 UTC. Aftershock notice a.",
    ]
    assert ("alert" in document) == (key == "webhook_url")


def test_teams_gets_a_card_of_text_runs():
    [attachment] = posted("teams_url")["attachments"]
    assert attachment["contentType"] == "application/vnd.microsoft.card.adaptive"
    runs = [run for block in attachment["content"]["body"] for run in block["inlines"]]
    assert {run["type"] for run in runs} == {"TextRun"}
    assert "{{" not in runs[1]["text"]
    assert runs[1]["text"].replace("\u2060", "") == FLAT


@pytest.mark.parametrize("exempt", [False, True])
def test_proxy_variables_are_obeyed(monkeypatch, exempt):
    async def run():
        async with webhook() as hook, webhook() as proxy:
            monkeypatch.setenv("http_proxy", proxy.url.removesuffix("/secret-path"))
            monkeypatch.setenv("no_proxy", "127.0.0.1" if exempt else "")
            await send(webhook_url=hook.url)
            assert (hook.targets, proxy.targets) == ((["/secret-path"], []) if exempt else ([], [hook.url]))

    asyncio.run(run())


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mail")
    request = "openssl req -x509 -newkey rsa:2048 -nodes -keyout key -out cert -subj /CN=test -addext"
    subprocess.run([*request.split(), "subjectAltName=IP:127.0.0.1"], cwd=folder, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(folder / "cert", folder / "key")
    return context, str(folder / "cert")


@pytest.mark.parametrize("security", ["starttls", "tls"])
def test_mail_is_plain_text_over_a_checked_connection(certificate, security):
    context, authority = certificate

    def authenticator(server, session, envelope, mechanism, given):
        return AuthResult(success=given.password == b"hunter2", handled=False)

    async def run():
        secured = {"tls_context": context} if security == "starttls" else {"ssl": context, "auth_require_tls": False}
        async with mail_server(authenticator=authenticator, **secured) as box:
            mail = MAIL | {"server": box.server, "security": security, "username": "desk", "password": "hunter2"}
            with pytest.raises(NotSent, match="CERTIFICATE_VERIFY_FAILED"):
                await send(mail=mail)
            with pytest.raises(NotSent, match="SMTP status 535"):
                await send(mail=mail | {"ca_file": authority, "password": "wrong"})
            await send(mail=mail | {"ca_file": authority})
            return box.messages

    [(recipients, message)] = asyncio.run(run())
    assert (recipients, message["Bcc"], message.get_content_type()) == (["desk@example.com"], None, "text/plain")
    assert message["Subject"] == f"[Aftershock] Breach: limit, {FLAT} , in book main".replace("=?", "= ?")
    assert FLAT in message.get_content().splitlines()


def test_mail_is_tried_again_only_where_that_can_help():
    async def failure(box, **changes):
        with pytest.raises(NotSent) as raised:
            await send(mail=MAIL | {"server": box.server} | changes)
        return raised.type

    async def run():
        async with mail_server() as box:
            box.answers = ["451 later", "554 spam"]
            assert [await failure(box), await failure(box)] == [NotSent, Refused]
            assert await failure(box, security="starttls") is NotSent
            assert await failure(box, to=["nobody@example.com"]) is NotSent
            assert box.messages == []
            assert await failure(box, to=["nobody@example.com", "desk@example.com"]) is Refused
            assert [recipients for recipients, _ in box.messages] == [["desk@example.com"]]

    asyncio.run(run())


@pytest.mark.parametrize(
    "given", ['["http://127.0.0.1:1", "http://127.0.0.1:2"]', "http://127.0.0.1:1, http://127.0.0.1:2"]
)
def test_each_alertmanager_is_a_receiver_of_its_own(given):
    settings = load_settings(None, {"AFTERSHOCK_ALERTS_ALERTMANAGER_URL": given}).alerts
    assert settings.alertmanager_urls == ["http://127.0.0.1:1", "http://127.0.0.1:2"]
    assert list(named_senders(settings, None)) == ["alertmanager", "alertmanager-2"]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"server": "smtp://desk:hunter2@127.0.0.1"}, "server must be HOST or HOST:PORT"),
        ({"to": []}, r"to must be an address"),
        ({"sender": "a@b\nBcc: c@d"}, "sender must be an address"),
        ({"username": "desk", "password": "hunter2"}, "starttls or tls with a password"),
        ({"username": "desk"}, "AFTERSHOCK_ALERTS_MAIL__PASSWORD"),
    ],
)
def test_bad_mail_settings_are_explained_without_their_secrets(changes, cause):
    with pytest.raises(InputError, match=cause) as raised:
        settings_from({"alerts": {"mail": MAIL | {"server": "127.0.0.1"} | changes}})
    assert "hunter2" not in str(raised.value)
