import json

import pytest

from monitor.archive.archive import Archive
from monitor.domain.errors import InputError
from monitor.engine import checkpoint
from monitor.engine.replay import Replay
from monitor.ingest.batch import Batch
from monitor.ingest.decoder import Decoder
from monitor.recorder.market import MarketRecorder
from storage.repository import Repository
from tests.support.monitors import event, fed, feed, rows, setup_of

MODELS = {"regime": {}, "self_exciting": {}, "gamma_frailty": {}}
HISTORY = [
    one
    for day in range(0, 240, 7)
    for one in (
        event("spread", day, f"N{day % 4}", "09:00:00", bp=100 + day, tenor=f"{day % 3 + 3}y", id=day),
        event("default", day - day % 5 * 30, f"X{day}", "10:00:00"),
        event("index", day, level=1000 - day),
        event("trade", day, f"N{day % 12}", exposure=1e5, pd=0.03, rating="BB"),
        event("shock", day),
    )
]


def resumed(pipeline, setup, **how):
    return Replay(setup, {"main": checkpoint.decode(checkpoint.encode(pipeline.state()), setup, "main", **how)})


@pytest.mark.parametrize("cut", [0, 1, 42, 101, len(HISTORY)])
def test_a_resumed_engine_ends_in_the_same_report(cut):
    pipeline = resumed(fed(HISTORY[:cut], models=MODELS), setup_of(models=MODELS))
    feed(pipeline, HISTORY[cut:])
    assert pipeline.report() == fed(HISTORY, models=MODELS).report()


def test_changed_settings_and_portfolio_refilter_the_stored_evidence():
    changes = {"book": rows(14, pd=0.05), "models": MODELS, "spreads": {"discount_rate": 0.0, "noise": 0.5}}
    assert resumed(fed(HISTORY), setup_of(**changes)).report() == fed(HISTORY, **changes).report()


def test_refiltering_gives_the_stored_state():
    pipeline = fed(HISTORY, models=MODELS)
    assert resumed(pipeline, pipeline.setup, refilter=True).report() == pipeline.report()


def test_a_newer_format_is_refused():
    pipeline = fed([])
    parts = {**checkpoint.encode(pipeline.state()), "head": b'{"format": 99}'}
    with pytest.raises(InputError, match="format 99"):
        checkpoint.decode(parts, pipeline.setup, "main")


def test_a_fork_leaves_its_state_as_it_was():
    pipeline = fed(HISTORY[:50], models=MODELS)
    before = checkpoint.encode(pipeline.state())
    fork = Replay(pipeline.setup, {"main": pipeline.state()})
    feed(fork, HISTORY[50:])
    assert fork.report() == fed(HISTORY, models=MODELS).report()
    assert checkpoint.encode(pipeline.state()) == before


def test_overlapping_deliveries_apply_each_record_once():
    setup = setup_of()
    records = [json.dumps(one).encode() for one in HISTORY] + [b"not an event"]
    recorder = MarketRecorder(Archive.configure(Repository("sqlite://"), setup), "main")
    for first, end in [(0, 30), (10, 20), (20, 90), (0, 100), (95, len(records)), (150, len(records))]:
        offsets = [3 * place for place in range(first, end)]
        for batch in Decoder(setup).records("topic/0", offsets, records[first:end], exactly_once=True):
            recorder.apply(Batch.decode(batch.encode()))
    state = recorder.commit().state
    assert state.counts == (len(HISTORY), 0, 1, 0)
    assert state.ensemble.summary() == fed(HISTORY).state().ensemble.summary()
