"""A law of the intensity on its way through a history."""

import math
from typing import NamedTuple, Self

import numpy as np

from filters.base import PlainData
from filters.evidence import DAYS_PER_YEAR
from filters.self_exciting.posterior import Posterior


class Track(NamedTuple):
    """The law now and the log-likelihood of the events so far, and both as they stood at the last news.

    Each quiet day is reached in one step from the last news. That step is exact however long it is, and gives the same
    figures as a pass from event to event.
    """

    posterior: Posterior
    log_likelihood: float
    news_time: float
    news_posterior: Posterior
    news_log_likelihood: float

    @classmethod
    def starting(cls, time: float, posterior: Posterior, log_likelihood: float) -> Self:
        return cls(posterior, log_likelihood, time, posterior, log_likelihood)

    def quiet_until(self, time: float, rates: tuple[float, float, float]) -> "Track":
        """Give the track at `time`, with no event since its last news. `rates` are kappa, c and sigma."""
        posterior, log_chance = self.news_posterior.after_quiet((time - self.news_time) / DAYS_PER_YEAR, *rates)
        return Track(posterior, self.news_log_likelihood + log_chance, *self[2:])

    def after_event(self, time: float, jump: float) -> Self:
        """Give the track after an event at `time`, which it has reached, whose contagion is `jump`."""
        log_likelihood = self.log_likelihood + math.log(self.posterior.mean)
        return self.starting(time, self.posterior.after_event(jump), log_likelihood)

    def revised(self, time: float, posterior: Posterior) -> Self:
        """Give the track with its law replaced at `time`, after news other than an event."""
        return self.starting(time, posterior, self.log_likelihood)

    def save(self) -> PlainData:
        return {
            "time": self.news_time,
            "nodes": self.news_posterior.nodes.tolist(),
            "weights": self.news_posterior.weights.tolist(),
            "log_likelihood": self.news_log_likelihood,
        }

    @classmethod
    def restored(cls, saved: PlainData) -> Self:
        """The track as of its last news."""
        posterior = Posterior(np.array(saved["nodes"], dtype=float), np.array(saved["weights"], dtype=float))
        return cls.starting(saved["time"], posterior, saved["log_likelihood"])
