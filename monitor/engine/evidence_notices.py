"""What a user should know about the evidence that the models learn from."""

from filters.evidence import DAYS_PER_YEAR
from monitor.domain.times import to_date
from monitor.engine.fold import FilterState
from monitor.engine.notices import DataNotice
from monitor.engine.timeline import Timeline

MOST_UNSEEN_DEFAULTS = 15.0
"""Books that expect so many have none in under 1% of cases, even in a calm at a third of the usual rate."""
FEWEST_QUIET_DAYS = 30
YOUNG_FEED_DAYS = 180
"""A steady feed's first defaults about double the factor, which is back near 1 after so long."""
FEWEST_YOUNG_DEFAULTS = 3


def evidence_notices(timeline: Timeline, now: FilterState) -> list[DataNotice]:
    """The notices about feeds of defaults that are new or have gone silent, given the filters' state today."""
    return _silences(timeline, now) + _young_feed(timeline, now.day)


def _young_feed(timeline: Timeline, today: int) -> list[DataNotice]:
    feed = timeline.feed
    if feed.given is not None or (first_day := feed.first_day) is None or today - first_day > YOUNG_FEED_DAYS:
        return []
    if (count := sum(defaults for day, defaults in feed.counts.items() if day >= first_day)) < FEWEST_YOUNG_DEFAULTS:
        return []
    message = (
        f"The feed of defaults outside the books began on {to_date(first_day)}, so its usual rate is not yet "
        f"known. Its {count:,} defaults read as more than usual, and risk may be overstated. Set "
        "universe.other_defaults_per_year, or send the feed's earlier defaults with their own dates."
    )
    return [DataNotice("young_feed", "", "", message, count)]


def _silences(timeline: Timeline, now: FilterState) -> list[DataNotice]:
    feed = timeline.feed
    if feed.is_missed:
        first_day = feed.outages[-1].first_day
        effect = (
            "The silence is taken as missing data, and not as calm."
            if timeline.adaptive
            else "The models take the silence for calm, so risk is understated if the feed is down. If it does not "
            "report such defaults, set universe.other_defaults_per_year = 0."
        )
        message = f"No default of a name outside the books has come since {to_date(first_day - 1)}. {effect}"
        return [DataNotice("dead_feed", "", "outside", message, now.day - first_day + 1)]
    last = max(timeline.defaults, default=timeline.context.start)
    listed = float(now.universe.sum()) - timeline.outside_hazard(now.day)
    expected = listed * (now.day - last) / DAYS_PER_YEAR
    if timeline.adaptive and now.day - last >= FEWEST_QUIET_DAYS and expected > MOST_UNSEEN_DEFAULTS:
        message = (
            f"No default at all has come since {to_date(last)}, though the books' pds imply about {expected:,.0f} in "
            "that time. The models take that for calm, so risk is understated if defaults are not being reported."
        )
        return [DataNotice("dead_feed", "", "books", message, now.day - last)]
    return []
