"""The real CDS panel of 2006 to 2012, judged by the alert rules after each day's quotes."""

from itertools import groupby
from operator import itemgetter

from monitor.alerts.register import AlertQuery, list_alerts
from monitor.alerts.reviews import market_review
from monitor.domain.portfolio import Portfolio, Row
from monitor.engine.replay import Replay, batches_by_day, event_files
from monitor.ingest.decoder import Decoder
from monitor.readers.options import ReadOptions
from monitor.settings.document import Settings
from monitor.settings.setup import Setup
from storage.repository import Repository

PANEL = "data/cds/cdx_ig_s17_names_2006-2012.xlsx"
AIG = "CAIG1U5 INDEX"


def panel_alerts(path):
    """Oldest first, under the default settings, with 10 million in each name."""
    quiet = ReadOptions(notify=lambda notice: None)
    days = list(
        batches_by_day(Decoder(Setup(Settings(), Portfolio.of([]))), event_files([path], quiet), lambda size: None)
    )
    names = dict.fromkeys(name for _, batch in days[:: len(days) // 20] for name in batch.names)
    pipeline = Replay(Setup(Settings(), Portfolio.of(Row(name, 1e7, 0.002, 0.6) for name in names)))
    repository = Repository("sqlite://")
    for day, batches in groupby(days, itemgetter(0)):
        for _, batch in batches:
            pipeline.apply(batch)
        with repository.database.writing() as connection:
            market_review(pipeline.state())(connection, day)
    return repository, list_alerts(repository, AlertQuery(status="all", limit=100_000))["rows"][::-1]
