import math

import pytest

from monitor.desk.name_history import name_days
from storage.name_history import NameHistory
from tests.support.desk import Recorded
from tests.support.monitors import event, rows, setup_of


def test_a_names_closes_and_ratings_are_kept_by_day_across_a_restart(stored):
    setup = setup_of(rows(3, rating="BB"), spreads={"premium": 2})
    monitor = Recorded(stored, setup)
    monitor.commit(event("spread", 1, "N0", bp=100), event("spread", 1, "N1", bp=70))
    monitor.commit(event("spread", 1, "N0", "15:00:00", bp=110))
    monitor.commit(event("clock", 3))
    monitor.commit(event("spread", 2, "N0", bp=120), event("rating", 2, "N0", rating="B+", pd=0.03))
    monitor = Recorded(stored, setup)
    monitor.commit(event("rating", 2, "N0", "09:00:00", rating="B", pd=0.04))
    monitor.commit(event("holdings", 5, rows=[{"name": "N0", "exposure": 1, "rating": "B-", "pd": 0.05}]))
    state = monitor.commit(event("spread", 6, "N0", bp=130), event("clock", 8)).state

    history = NameHistory(stored.database)
    days = name_days(state, "n0", history)[::-1]
    assert [(one["day"].day, one["spread_bp"], one["rating"], one["own_pd"]) for one in days] == [
        (1, None, "BB", 0.02),
        (2, 110, "BB", 0.02),
        (3, 120, "B", 0.04),
        (6, None, "B-", 0.05),
        (7, 130, "B-", 0.05),
        (9, None, "B-", 0.05),
    ]
    assert days[1]["quoted_pd"] == pytest.approx(-math.expm1(-0.0110 / 0.6 / 2), rel=0.02)
    assert history.of("main", "n1", days[-1]["day"]) == ([], []), "nothing is stored of a name that has not changed"
    assert name_days(state, "Nobody", history) == []
