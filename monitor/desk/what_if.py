"""The report as if some events had arrived. They go through the real decoder, into a fork of the engine."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Annotated, Any, NamedTuple, NotRequired, TypedDict, cast

import msgspec

from monitor.desk.paging import Request
from monitor.desk.scenario_gains import ScenarioGain, scenario_gains
from monitor.domain.errors import InputError
from monitor.domain.events import BookHoldings, Cancel, PositionChange
from monitor.domain.times import format_instant
from monitor.engine.replay import Replay, dated
from monitor.engine.report import Report, build_report
from monitor.engine.state import MarketState
from monitor.ingest.batch import Batch
from monitor.ingest.decoder import Decoder

MOST_EVENTS = 100_000
SOURCE = "what-if"

Events = Annotated[list[msgspec.Raw], msgspec.Meta(max_length=MOST_EVENTS)]
"""Each is kept as it was sent, so that a bad one is rejected alone and for the cause that it really would be."""


class WhatIf(Request, frozen=True, kw_only=True):
    events: Events = []


class RejectedEvent(TypedDict):
    """`event` counts from 1."""

    event: int
    cause: str


class WhatIfReport(Report):
    """`pnl` has the books with something to value. Their positions are those after the events' own dealings."""

    pnl: NotRequired[dict[str, ScenarioGain]]
    rejects: NotRequired[list[RejectedEvent]]


class Fork(NamedTuple):
    """A private copy of the engine after some events, and those of them that it rejected."""

    replay: Replay
    rejects: list[RejectedEvent]


def what_if(state: MarketState, request: WhatIf, decoder: Decoder | None = None, names: bool = True) -> WhatIfReport:
    """The report after the request's events, with any `rejects`. `state` is left as it was.

    Pass the worker's `decoder` if there is one, since its limit on future dates depends on its clock. Without `names`,
    the books do not list their names.
    """
    replay, rejects = fork(state, request.events, decoder)
    assessed = replay.assessed(state.market)
    report = cast(WhatIfReport, build_report(assessed.state, assessed.all_results(), names))
    if gains := scenario_gains(after_dealings(state, request.events, decoder), assessed.state, assessed.state.books):
        report["pnl"] = gains
    if rejects:
        report["rejects"] = rejects
    return report


def fork(state: MarketState, events: Sequence[Any], decoder: Decoder | None = None) -> Fork:
    """Applies events, as raw JSON or plain data, to a copy of the engine at `state`.

    An event without a `time` happens a microsecond after the state's.
    """
    batches = _decoded(state, events, decoder)
    replay = Replay(state.setup, {state.market: state})
    rejects = [
        reject
        for batch in batches
        for reject in (replay.apply(batch) if batch.market == state.market else batch.rejects)
    ]
    rejects.sort(key=lambda reject: reject.offset)
    return Fork(replay, [{"event": reject.offset, "cause": reject.cause} for reject in rejects])


def after_dealings(state: MarketState, events: Sequence[Any], decoder: Decoder | None = None) -> MarketState:
    """The state after only those of these events that change positions, on which the others then fall."""
    state = dated(state)
    replay = Replay(state.setup, {state.market: state})
    for batch in _decoded(state, events, decoder):
        dealings = [item for item in batch.events if isinstance(item.event, PositionChange | BookHoldings | Cancel)]
        if dealings and batch.market == state.market:
            replay.apply(replace(batch, quotes=batch.quotes[:0], events=dealings))
    return replay.state(state.market)


def _decoded(state: MarketState, events: Sequence[Any], decoder: Decoder | None) -> list[Batch]:
    time = msgspec.Raw(msgspec.json.encode(format_instant(dated(state).as_of + 1)))
    records = [_timed(msgspec.json.encode(event), time) for event in events]
    batches = (decoder or Decoder(state.setup)).records(SOURCE, range(1, len(records) + 1), records)
    if any(len(batch) > MOST_EVENTS for batch in batches):
        raise InputError(f"events: a what-if takes at most {MOST_EVENTS:,}")
    return batches


def _timed(record: bytes, time: msgspec.Raw, *, in_array: bool = False) -> bytes:
    """The record with `time` given to each event that has none. Bad JSON is left for the decoder to reject."""
    with suppress(msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        found = _OBJECT_OR_ARRAY.decode(record)
        if isinstance(found, dict) and "time" not in found:
            return msgspec.json.encode({**found, "time": time})
        if isinstance(found, list) and not in_array:
            return b"[" + b",".join(_timed(bytes(item), time, in_array=True) for item in found) + b"]"
    return record


_OBJECT_OR_ARRAY = msgspec.json.Decoder(dict[str, msgspec.Raw] | list[msgspec.Raw])
