import re

import pytest

from monitor.domain.errors import InputError
from monitor.settings.loading import load_settings, settings_from_text, settings_text, settings_version
from monitor.settings.setup import Setup
from tests.support.monitors import setup_of


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[risk]\nlevel = [0.99]", "risk.level: unknown key; did you mean levels?"),
        ("[risk]\nlevels = [99]", "risk.levels must be above 0"),
        ("[risk]\nlevels = [nan]", "risk.levels must be above 0"),
        ("[risk]\nhorizons = ['soon']", "risk.horizons: 'soon' is not a term"),
        ("[risk]\nlgd_cycle = 'high'", "risk.lgd_cycle: Expected `float`, got `str`"),
        ("[risk]\ndefault_law = 'normal'", "risk.default_law"),
        ("[universe]\nother_defaults_per_year = -1", "universe.other_defaults_per_year must be"),
        ("[spreads]\npremium = 0", "spreads.premium must be"),
        ("[models.regimes]", "models.regimes: unknown model; did you mean regime?"),
        ("[models.self_exciting]\nkappa = -1", "models.self_exciting.kappa must be"),
        ("[models.self_exciting]\nkapa = 1", "did you mean kappa?"),
        ("[models]", "name at least one model"),
        ("[markets.a]\nbooks = ['x']\n[markets.b]\nbooks = ['x']", "markets.b.books: 'x' is also in market 'a'"),
        ("start = 1492-10-12", "start must be"),
        ("start = \n", "line 1"),
    ],
)
def test_a_bad_setting_is_refused_with_its_file_and_key(tmp_path, text, message):
    (path := tmp_path / "settings.toml").write_text(text)
    with pytest.raises(InputError) as refusal:
        load_settings(path, {})
    assert str(refusal.value).startswith(f"{path}: ")
    assert message in str(refusal.value)


def test_variables_override_the_file(tmp_path):
    (path := tmp_path / "settings.toml").write_text("[risk]\nlgd_cycle = 0.1\nlevels = [0.9]", encoding="utf-16")
    variables = {
        "AFTERSHOCK_RISK_LGD_CYCLE": "0.3",
        "AFTERSHOCK_MODELS__GAMMA_FRAILTY__SHAPE": "3",
        "AFTERSHOCK_DB": "x",
    }
    settings = load_settings(path, variables)
    assert (settings.risk.lgd_cycle, settings.risk.levels) == (0.3, (0.9,))
    assert settings.models == {"gamma_frailty": {"shape": 3}}


def test_the_learnt_universe_sectors_and_the_tail_come_only_with_the_default_models():
    setup = setup_of(models=None, markets={"own": {"books": ["b"], "models": {"gamma_frailty": {}}}})
    for one in (setup, Setup(settings_from_text(settings_text(setup.settings)), setup.portfolio)):
        assert one.settings_version == setup.settings_version
        assert [universe.other_defaults_per_year for universe in one.universes.values()] == [None, 0]
        assert [sectors.shape for sectors in one.sectors.values()] == [2, float("inf")]
        assert list(one.tails) == ["main"]
    assert not {"sectors", "tail", "adaptive", "panel_names"} & set(
        re.findall(r"\w+", settings_text(setup_of().settings))
    )


def test_the_stored_text_reads_back_to_the_same_version():
    setup = setup_of(models=None, markets={"eu": {"books": ["x"]}})
    assert settings_version(settings_from_text(settings_text(setup.settings))) == setup.settings_version
    assert setup_of().settings_version != setup.settings_version
    assert setup_of(input_limits={"books": 5}).settings_version == setup_of().settings_version


@pytest.mark.parametrize("variable", ["AFTERSHOCK_SPREAD__PREMIUM", "AFTERSHOCK_SPRAEDS_PREMIUM"])
def test_a_mistyped_variable_is_refused_with_the_right_one(variable):
    with pytest.raises(InputError, match=f"{variable}: unknown setting; did you mean AFTERSHOCK_SPREADS__PREMIUM"):
        load_settings(None, {variable: "2"})


def test_a_variable_like_no_setting_gets_a_warning(caplog):
    assert load_settings(None, {"AFTERSHOCK_HOME": "/srv"}) == load_settings(None, {})
    assert "AFTERSHOCK_HOME is no setting" in caplog.text


@pytest.mark.parametrize("service", ["", "WORKER_", "KAFKA_", "HTTP_", "DB_", "RISK_UI_"])
def test_the_variables_that_kubernetes_sets_for_a_service_are_passed_over(service, caplog):
    links = ["SERVICE_HOST", "SERVICE_PORT", "SERVICE_PORT_HTTP_ALT", "PORT", "PORT_8750_TCP", "PORT_8750_TCP_ADDR"]
    assert load_settings(None, {f"AFTERSHOCK_{service}{link}": "10.0.0.1" for link in links}) == load_settings(None, {})
    assert not caplog.text
