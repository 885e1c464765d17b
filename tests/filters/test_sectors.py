import json
import math

import numpy as np
import pytest
from scipy import integrate, stats

from filters.ensemble import Averaging, Ensemble
from filters.evidence import UNLISTED, Context, Day, ObservedDefault, Segment
from filters.sectors import SectorFactors, Sectors
from monitor.settings.default_models import default_models
from monitor.settings.loading import model_parameters

SEGMENTS = (UNLISTED, Segment("Energy", "B"), Segment("energy", "BB"), Segment("Banks"), Segment("", "A"))
UNIVERSE = np.array([10.0, 1.5, 0.5, 2.0, 1.0])


def days(count, defaults=()):
    for day in range(count):
        yield Day(day, day + 1.0, UNIVERSE, tuple(one for one in defaults if int(one.time) == day))


def filtered(evidence, forgetting=0.0, cycle=1.0):
    sectors = SectorFactors.prior(1.5, forgetting, SEGMENTS)
    for day in evidence:
        sectors = sectors.after(day, np.full(len(SEGMENTS), cycle))
    return sectors


def ensemble(sectors):
    return Ensemble(model_parameters(default_models()), Context(0, SEGMENTS), Averaging(0.95, {}), sectors)


def test_the_posterior_is_that_of_bayes_rule_by_quadrature():
    defaults = [ObservedDefault(float(day), 1 + day % 2, 1e-9) for day in (10, 31, 200)]
    sectors = filtered(days(300, defaults), cycle=1.7)
    exposure = 2.0 * 1.7 * 300 / 365.25

    def moment(power):
        prior = stats.gamma(1.5, scale=1 / 1.5).pdf
        return integrate.quad(lambda z: z ** (3 + power) * math.exp(-z * exposure) * prior(z), 0, np.inf)[0]

    shape, mean = (column[sectors.names.index("Energy")] for column in sectors.law(1.0))
    assert mean == pytest.approx(moment(1) / moment(0))
    assert mean**2 / shape == pytest.approx(moment(2) / moment(0) - mean**2)


def test_spellings_that_differ_in_case_are_one_sector_and_a_name_without_one_has_no_factor():
    sectors = filtered(days(50, [ObservedDefault(3.0, 2, 0.01), ObservedDefault(4.0, 4, 0.01)]))
    factor = sectors.mean_factor(0.0)
    assert sectors.names == ("Banks", "Energy")
    assert factor[3] < factor[0] == factor[4] == 1 < factor[1] == factor[2]


def test_an_unlisted_default_that_names_a_sector_says_nothing_of_it():
    told = filtered(days(9, [ObservedDefault(3.0, 3, 0.0, "Banks")]))
    assert told.save() == filtered(days(9)).save()


def test_evidence_fades_at_its_rate_in_the_past_and_over_the_horizon():
    sectors = filtered(days(365, [ObservedDefault(0.0, 3, 0.01)]), forgetting=1.5)
    left = math.exp(-1.5 * 365 / 365.25)
    assert sectors.summary()["Banks"]["defaults"] == pytest.approx(left)
    assert sectors.law(2.0).shape[0] == pytest.approx(1.5 + left * (1 - math.exp(-3)) / 3)


def test_a_sector_that_defaults_as_the_cycle_expects_keeps_a_factor_of_one():
    steady = [ObservedDefault(float(day), 3, 1e-9) for day in range(9, 1500, 18)]
    assert filtered(days(1500, steady), 1.5, cycle=10.0).mean_factor(0.0)[3] == pytest.approx(1, abs=0.05)


def test_sectors_change_no_models_beliefs_and_are_saved_with_them():
    evidence = list(days(80, [ObservedDefault(float(day), 3, 0.01) for day in (5, 45, 79)]))
    plain, whole, resumed = ensemble(None), ensemble(Sectors()), ensemble(Sectors())
    for day in evidence[:40]:
        whole.step(day)
    resumed.restore(json.loads(json.dumps(whole.save())))
    for day in evidence:
        plain.step(day)
        if day.day >= 40:
            whole.step(day)
            resumed.step(day)
    assert whole.summary() == plain.summary()
    assert resumed.save() == whole.save()
    assert whole.jump[3] > whole.jump[1] > 0
    assert whole.mean_factor(1.0) == pytest.approx(plain.mean_factor(1.0) * whole.sectors.mean_factor(1.0))


def test_an_infinite_shape_turns_sectors_off():
    assert ensemble(Sectors(shape=math.inf)).sectors is None
