"""Receivers of alerts on loopback: a webhook that misbehaves to order, a mail server, and the real Alertmanager."""

import asyncio
import email
import json
import shutil
import subprocess
import threading
import urllib.request
from contextlib import asynccontextmanager, contextmanager, suppress
from email import policy

from aiohttp import web
from aiosmtpd.smtp import SMTP

from tests.support.needs import missing
from tests.support.servers import free_port, until


class Hook:
    def __init__(self):
        self.url = ""
        self.statuses = []
        """The answers to the next requests; None never answers. After them it is 200."""
        self.headers = {}
        self.targets = []
        """Each request's target: a path, or to a proxy the whole URL."""
        self.requests = []

    async def handle(self, request):
        self.targets.append(request.raw_path)
        self.requests.append((request.headers.get("Idempotency-Key"), await request.json()))
        if (status := self.statuses.pop(0) if self.statuses else 200) is None:
            await asyncio.Future()
        return web.Response(status=status, headers=self.headers)


@asynccontextmanager
async def webhook():
    hook = Hook()
    app = web.Application()
    app.router.add_post("/{path:.*}", hook.handle)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.01)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    hook.url = f"http://127.0.0.1:{runner.addresses[0][1]}/secret-path"
    try:
        yield hook
    finally:
        await runner.cleanup()


@contextmanager
def webhook_in_thread():
    """`webhook`, for a test that runs no event loop of its own."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    serving = webhook()
    try:
        yield asyncio.run_coroutine_threadsafe(serving.__aenter__(), loop).result()
    finally:
        asyncio.run_coroutine_threadsafe(serving.__aexit__(None, None, None), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


class Mailbox:
    def __init__(self):
        self.answers = []
        """To the next messages. After them it is 250."""
        self.messages = []

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address.startswith("nobody@"):
            return "550 no such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        if self.answers:
            return self.answers.pop(0)
        self.messages.append((envelope.rcpt_tos, email.message_from_bytes(envelope.content, policy=policy.default)))
        return "250 OK"


@asynccontextmanager
async def mail_server(ssl=None, **options):
    """Yields a `Mailbox` with its `server`. `ssl` is for TLS from the start, and `options` are aiosmtpd's."""
    box = Mailbox()
    loop = asyncio.get_running_loop()
    async with await loop.create_server(
        lambda: SMTP(box, hostname="test", **options), "127.0.0.1", 0, ssl=ssl
    ) as server:
        box.server = f"127.0.0.1:{server.sockets[0].getsockname()[1]}"
        yield box


async def drain(relay, **options):
    """Runs a relay until its queue is empty."""
    while (pause := await relay.step(**options)) == 0 or relay.waiting:
        await asyncio.sleep(min(pause, 0.02))


def notice(number="a", **fields):
    alert = {"id": "x", "market": "main", "book": "main", "kind": "limit", "subject": "var", "severity": "breach"}
    alert |= {"message": "VaR is 12m", **fields}
    return {"id": number, "change": "opened", "as_of": "2020-01-02T09:30:00Z", "alert": alert}


@contextmanager
def alertmanager(folder):
    """Yields its URL."""
    if not (program := shutil.which("prometheus-alertmanager") or shutil.which("alertmanager")):
        missing("Alertmanager is not installed")
    (folder / "alertmanager.yml").write_text("route: {receiver: nobody}\nreceivers: [{name: nobody}]\n")
    address = f"127.0.0.1:{free_port()}"
    flags = ["--config.file=alertmanager.yml", "--storage.path=.", "--cluster.listen-address="]
    process = subprocess.Popen(
        [program, *flags, f"--web.listen-address={address}"], cwd=folder, stderr=subprocess.DEVNULL
    )
    try:
        until(lambda: firing(f"http://{address}") is not None, "Alertmanager", 60)
        yield f"http://{address}"
    finally:
        process.kill()
        process.wait()


def firing(url):
    """None if nothing answers."""
    with suppress(OSError), urllib.request.urlopen(f"{url}/api/v2/alerts", timeout=10) as response:
        return json.load(response)
    return None
