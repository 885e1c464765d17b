"""A running monitor whose every label is awkward, a client for its API, and a browser."""

import json
import socket
import weakref
from urllib.parse import urlencode

from filters.regime.ladder import ladder
from tests.support.workers import Site, Worker

HTML = '<img src=x onerror="window.struck=1"><b>&amp;%{x}</b>'
LINK = '<a href="//elsewhere.test">gone</a>'
FORMULA = "=HYPERLINK(1);=2"
BOOK = 'a/b?c#"ü" <i>株'
SECTOR = "<u>Banks</u>"
STATES = [f"<b>rung</b> {number}" for number in range(24)]
TOKENS = {"AFTERSHOCK_HTTP_READ_TOKEN": "reader", "AFTERSHOCK_HTTP_WRITE_TOKEN": "writer"}


class Api:
    def __init__(self, worker, token="reader"):
        self.worker = worker
        self.headers = {"Authorization": f"Bearer {token}"} if token else {}

    def raw(self, route, body=None, **query):
        body = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        return self.worker.ask(f"/api/v1/{route}{'?' * bool(query)}{urlencode(query)}", body, self.headers)

    def __call__(self, route, body=None, **query):
        status, answer = self.raw(route, body, **query)
        assert status == 200, answer
        return json.loads(answer)

    def send(self, *events, book="main"):
        """Returns once the book's figures have been published and explained."""
        Api(self.worker, "writer")("events", "\n".join(map(json.dumps, events)).encode())
        as_of = self("book", book=book)["as_of"]

        def explained():
            status, answer = self.raw("explanation", book=book)
            return status == 200 and json.loads(answer)["as_of"] == as_of

        self.worker.until(explained, "the explanation")


def start_without_portfolio(site):
    site.workers.append(Worker(["--config", site.config, "--db", site.db], site.folder / "empty.log", TOKENS))
    return site.workers[-1]


def awkward_site(folder):
    site = Site(folder)
    names = [HTML, FORMULA, "..", "A/B", *(f"N{number}" for number in range(8))]
    rows = [
        {
            "name": name,
            "book": book,
            "exposure": 1e6 * (12 - at),
            "pd": 0.02,
            "lgd": 0.5,
            "rating": "BB",
            "sector": (SECTOR, "Energy")[at % 2],
            "instrument": "bond" if book == BOOK else "loan",
            "coupon_bp": 400,
            "maturity": f"{2024 + at}-06-20",
        }
        for book in ("main", BOOK)
        for at, name in enumerate(names)
    ]
    site.portfolio = site.folder / "portfolio.json"
    site.portfolio.write_text(json.dumps([*rows, {**rows[-1], "book": "abroad"}]))
    regime = ladder(len(STATES), 1.0, 0.7, 0.5, 0.45).table(STATES)
    regime["sectors"] = {SECTOR: {state: value**2 for state, value in regime["states"].items()}}
    site.settings["limits"] = [
        {"measure": "var", "breach": 1e6},
        {"measure": "contribution", "of": HTML, "breach": 1.0},
    ]
    site.configure(models={"regime": regime, "gaussian": {}}, risk={"horizons": ["1y", "3m"], "levels": [0.99, 0.95]})
    site.configure(scenarios={HTML: {"defaults": [FORMULA], "downgrades": [{"sector": SECTOR, "notches": 2}]}})
    deaf = socket.socket()
    weakref.finalize(site, deaf.close)
    deaf.bind(("127.0.0.1", 0))
    site.configure(alerts={"slack_url": f"http://127.0.0.1:{deaf.getsockname()[1]}"})
    site.configure(markets={"eu": {"books": ["abroad"]}})
    return site


def fill(api):
    """Three snapshots of each book, a scored month, quotes, two defaults, a conflict, a waiting trade and a reject."""

    def quotes(time, bp):
        tenors = (("1y", 0.8), ("5y", 1.0))
        return [
            {"type": "spread", "time": time, "name": name, "tenor": tenor, "bp": bp * slope * (1 + at / 10)}
            for at, name in enumerate((HTML, FORMULA, "A/B"))
            for tenor, slope in tenors
        ]

    twice = ({"type": "trade", "time": "2020-01-10", "name": "N1", "exposure": size, "id": HTML} for size in (1, 2))
    api.send(*quotes("2020-01-10", 100), *twice, {"type": "index", "time": "2020-01-10", "level": 100})
    api.send({"type": "trade", "time": "2020-01-11", "name": "Unrated", "exposure": 5e5})
    api.send({"type": "default", "time": "2020-01-20", "name": LINK}, {"type": HTML, "time": "2020-01-20"})
    api.send(*quotes("2020-02-10", 120), {"type": "default", "time": "2020-02-10", "name": "N0", "recovery": 0.25})
