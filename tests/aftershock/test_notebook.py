import json
from datetime import date

import numpy as np
import pytest

import aftershock
from aftershock import InputError, Monitor
from tests.support.monitors import FIXED_LGD, event

BOOK = [{"name": f"N{number}", "exposure": 1, "pd": pd, "lgd": 1} for number, pd in enumerate([0.01, 0.01, 0.5, 0.99])]
INDEPENDENT = {"start": "2020-01-01", "risk": FIXED_LGD, "models": {"regime": {"states": {"only": 1.0}}}}


def test_the_public_surface_is_what_the_manual_lists():
    assert aftershock.__all__ == ["InputError", "LossDistribution", "Monitor", "Reject"]


def test_the_loss_distribution_of_independent_names():
    losses, probabilities = Monitor(BOOK, INDEPENDENT).loss_distribution()
    by_count = np.bincount(np.rint(losses).astype(int), probabilities)[:5]
    assert by_count == pytest.approx([0.0049005, 0.490149, 0.49505, 0.009851, 0.0000495], abs=1e-9)


def test_feeding_values_and_feeding_files_agree(tmp_path):
    events = [event("default", 3, "N2"), event("spread", 4, "N0", bp=120.0), event("default", 40, "N1")]
    (path := tmp_path / "events.jsonl").write_text("".join(json.dumps(one) + "\n" for one in events))
    by_value = Monitor(BOOK)
    by_file = Monitor(BOOK)
    by_value.feed({**events[0], "time": date(2020, 1, 4)})
    by_value.feed([{**events[1], "time": np.datetime64("2020-01-05"), "bp": np.float32(120)}])
    assert by_file.feed_files(path, until=date(2020, 1, 5)) == []
    assert by_file.report() == by_value.report()


def test_mistakes_are_named():
    monitor = Monitor(BOOK)
    (reject,) = monitor.feed([event("clock", 1), event("spread", 1, "N0", bp=float("nan"))])
    assert (reject.position, reject.cause[:3]) == (2, "bp:")
    with pytest.raises(InputError, match="no book 'other'; the books are main"):
        monitor.loss_distribution("other")
    with pytest.raises(InputError, match="row 1"):
        Monitor([{**BOOK[0], "exposure": "much"}])
