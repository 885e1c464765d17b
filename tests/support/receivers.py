"""Receivers of alerts on loopback: a webhook that misbehaves to order, and the real Alertmanager."""

import asyncio
import json
import shutil
import subprocess
import urllib.request
from contextlib import asynccontextmanager, contextmanager, suppress

from aiohttp import web

from tests.support.needs import missing
from tests.support.servers import free_port, until


class Hook:
    def __init__(self):
        self.url = ""
        self.statuses = []
        """The answers to the next requests; None never answers. After them it is 200."""
        self.requests = []

    async def handle(self, request):
        self.requests.append((request.headers.get("Idempotency-Key"), await request.json()))
        if (status := self.statuses.pop(0) if self.statuses else 200) is None:
            await asyncio.Future()
        return web.Response(status=status)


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
