"""Small monitors built in memory, and events to feed them."""

import json
from datetime import date, timedelta

from monitor.domain.portfolio import Portfolio, Row
from monitor.engine.replay import Replay, event_files, play_files
from monitor.ingest.decoder import Decoder
from monitor.settings.loading import settings_from
from monitor.settings.setup import Setup

START = date(2020, 1, 1)
TWO_STATES = {"regime": {"states": {"calm": 0.6, "stress": 2.5}, "prior": {"calm": 0.8, "stress": 0.2}}}
FIXED_LGD = {"horizons": ["1y"], "levels": [0.99], "lgd_concentration": float("inf"), "lgd_cycle": 0}


def when(day, clock=""):
    return (START + timedelta(day)).isoformat() + (f"T{clock}Z" if clock else "")


def event(kind, day, /, name=None, clock="", **fields):
    return {"type": kind, "time": when(day, clock), **({"name": name} if name else {}), **fields}


def rows(count=10, **fields):
    return [Row(f"N{number}", 1e6, 0.02, 0.6)._replace(**fields) for number in range(count)]


def setup_of(book=None, **settings):
    document = {"start": START, "models": TWO_STATES, "risk": FIXED_LGD, **settings}
    document = {key: value for key, value in document.items() if value is not None}
    return Setup(settings_from(document), Portfolio.of(rows() if book is None else book))


def batches(setup, events, **decoding):
    body = b"".join((one if isinstance(one, bytes) else json.dumps(one).encode()) + b"\n" for one in events)
    return Decoder(setup, **decoding).lines("test", body)


def feed(pipeline, events):
    return [reject for batch in batches(pipeline.setup, events) for reject in pipeline.apply(batch)]


def fed(events, book=None, **settings):
    pipeline = Replay(setup_of(book, **settings))
    feed(pipeline, events)
    return pipeline


def assessed(pipeline):
    """The main market's state, and its books' results."""
    return pipeline.state(), pipeline.assessed().all_results()


def replayed(setup, paths, until=None):
    pipeline = Replay(setup)
    play_files(pipeline, event_files(paths), until)
    return pipeline


def exposures(state, book="main"):
    held = state.books[book]
    return dict(
        zip((state.holdings.names[one] for one in held.obligors), held.exposures(state.today).tolist(), strict=True)
    )
