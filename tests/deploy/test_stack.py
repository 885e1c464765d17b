"""The shipped files, with real servers on loopback where the compose file has containers."""

import json
import re
import shutil
import subprocess
import urllib.request
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from types import SimpleNamespace
from urllib.parse import urlencode

import pytest
import yaml

from tests.support.needs import ROOT, missing
from tests.support.receivers import firing
from tests.support.servers import free_port, until
from tests.support.web import TOKENS, Api
from tests.support.workers import Worker

DEPLOY = ROOT / "deploy"
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
GRAFANA = json.loads((DEPLOY / "grafana/aftershock.json").read_text())
VARIABLES = {"market": "main", "book": "main", "horizon": "1y", "level": "0.99", "__rate_interval": "5m"}


def program(*names):
    return next(filter(None, map(shutil.which, names)), None) or missing(f"{names[0]} is not installed")


def promtool(*arguments, given=None):
    done = subprocess.run([program("promtool"), *arguments], input=given, capture_output=True)
    assert done.returncode == 0, (done.stdout + done.stderr).decode()


def started(stack, folder, *command):
    process = subprocess.Popen(command, cwd=folder, stderr=stack.enter_context((folder / "servers.log").open("a")))
    stack.callback(process.wait)
    stack.callback(process.kill)


def replaced(text, replacements):
    for old, new in replacements.items():
        assert old in text
        text = text.replace(old, new)
    return text


def query(stack, expression):
    url = f"http://{stack.prometheus}/api/v1/query?{urlencode({'query': expression})}"
    with suppress(OSError), urllib.request.urlopen(url) as answer:
        return [one for one in json.load(answer)["data"]["result"] if one["value"][1] != "NaN"]


@pytest.fixture(scope="module")
def stack(tmp_path_factory, kafka, postgres):
    folder = tmp_path_factory.mktemp("stack")
    prometheus, alertmanager = (f"127.0.0.1:{free_port()}" for _ in range(2))
    service = COMPOSE["services"]["worker-1"]
    database = postgres.new_database()
    here = {
        "AFTERSHOCK_DB": database.replace(f":{postgres.PASSWORD}", ""),
        "PGPASSWORD": postgres.PASSWORD,
        "AFTERSHOCK_KAFKA": kafka.address,
        "AFTERSHOCK_ALERTS_ALERTMANAGER_URL": f"http://{alertmanager}",
        **TOKENS,
    }
    assert here.keys() == service["environment"].keys()
    flags = [flag.replace("/etc/aftershock", str(DEPLOY / "example")) for flag in service["command"][1:]]
    with ExitStack() as servers:
        workers = []
        for number in range(2):
            workers.append(Worker(flags, folder / f"worker-{number}.log", here | {"AFTERSHOCK_KAFKA_PREFIX": "stack"}))
            servers.callback(workers[-1].kill)
        shutil.copy(DEPLOY / "prometheus/rules.yml", folder)
        (folder / "token").write_text("reader")
        addresses = {f"worker-{at}:8750": f"127.0.0.1:{one.port}" for at, one in enumerate(workers, start=1)}
        changes = {**addresses, "alertmanager:9093": alertmanager, "/run/secrets/read_token": "token", ": 5s": ": 1s"}
        (folder / "prometheus.yml").write_text(replaced((DEPLOY / "prometheus/prometheus.yml").read_text(), changes))
        started(
            servers,
            folder,
            program("prometheus"),
            "--config.file=prometheus.yml",
            "--storage.tsdb.path=tsdb",
            f"--web.listen-address={prometheus}",
        )
        started(
            servers,
            folder,
            program("prometheus-alertmanager", "alertmanager"),
            "--storage.path=.",
            f"--config.file={DEPLOY / 'alertmanager.yml'}",
            "--cluster.listen-address=",
            f"--web.listen-address={alertmanager}",
        )
        apis = [Api(worker.ready()) for worker in workers]
        running = SimpleNamespace(apis=apis, prometheus=prometheus, alertmanager=f"http://{alertmanager}")
        until(lambda: len(query(running, "aftershock_ready == 1") or ()) == 2, "Prometheus to scrape both workers")
        yield running


def send(api, **event):
    Api(api.worker, "writer")("events", {"time": datetime.now(UTC).isoformat(), **event})


def test_a_breach_fires_a_shipped_rule_into_alertmanager_and_either_worker_tells_of_it(stack):
    def alerts():
        found = firing(stack.alertmanager) or ()
        return {one["labels"]["alertname"]: one for one in found if one["labels"]["severity"] == "critical"}

    assert not alerts()
    send(stack.apis[0], type="trade", name="Example Retail C", exposure=5e7)
    until(lambda: {"AftershockLimitBreached", "AftershockLimit"} <= alerts().keys(), "the rule and the monitor's alert")
    assert alerts()["AftershockLimitBreached"]["receivers"] == [{"name": "desk"}]
    until(lambda: alerts()["AftershockLimitBreached"]["status"]["inhibitedBy"], "the desk to be told only once")
    for api in stack.apis:
        assert {row["status"] for row in api("limits")["rows"]} == {"breach"}
        assert api("name", name="Example Retail C")["held"]["rank"] == 1
    until(lambda: len({api("status")["revision"] for api in stack.apis}) == 1, "one revision on both workers")


def test_every_grafana_query_returns_data(stack):
    send(stack.apis[1], type="spread", name="Example Bank A", bp=80)
    queries = [target["expr"] for panel in GRAFANA["panels"] for target in panel.get("targets", ())]
    for variable in GRAFANA["templating"]["list"]:
        series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
        queries.append(
            f'count by ({label}) ({series}) and on ({label}) label_replace(vector(1), "{label}", "${label}", "", "")'
        )
    queries = [re.sub(r"\$(\w+)", lambda match: VARIABLES[match[1]], one) for one in queries]

    def empty():
        return [one for one in queries if not query(stack, one)]

    until(lambda: not empty(), empty, 60, pause=0.5)


def test_a_stat_panel_asks_for_the_present_so_that_a_dead_workers_figure_is_not_shown():
    targets = [target for panel in GRAFANA["panels"] if panel["type"] == "stat" for target in panel["targets"]]
    assert {(target["instant"], target["range"]) for target in targets} == {(True, False)}


def test_promtool_passes_the_metrics_and_the_rules_and_the_manual_name_only_those_that_exist(stack):
    send(stack.apis[0], type="spread", name="Example Bank B", bp=120)
    rules = set(re.findall(r"aftershock_\w+", (DEPLOY / "prometheus/rules.yml").read_text()))
    until(lambda: all(query(stack, name) for name in [*rules, "aftershock_data_age_seconds"]), "the rules' metrics", 60)
    served = set()
    for api in stack.apis:
        _, metrics = api.worker.ask("/metrics", headers=api.headers)
        promtool("check", "metrics", given=metrics)
        served |= set(re.findall(r"^# TYPE aftershock_(\w+)", metrics.decode(), re.MULTILINE))
    manual = (ROOT / "docs/api.md").read_text().partition("## Metrics")[2]
    first_cells = " ".join(re.findall(r"^\| (`.*?) \|", manual, re.MULTILINE))
    assert set(re.findall(r"`(\w+)`", first_cells)) == served


def test_promtool_passes_the_rules_and_each_has_a_unit_test():
    rules = DEPLOY / "prometheus/rules.yml"
    tests = DEPLOY / "prometheus/rules.test.yml"
    promtool("check", "rules", rules)
    promtool("test", "rules", tests)
    assert set(re.findall(r"alert: (\w+)", rules.read_text())) == set(
        re.findall(r"alertname: (\w+)", tests.read_text())
    )


def test_the_compose_file_publishes_on_loopback_holds_no_secret_and_mounts_files_that_exist():
    for service in COMPOSE["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        secrets = [value for key, value in service.get("environment", {}).items() if re.search("PASSWORD|TOKEN", key)]
        assert all(re.fullmatch(r"\$\{\w+:\?.*\}", value) for value in secrets)
        for volume in service["volumes"]:
            source = re.sub(r"\$\{\w+:-(.*?)\}", r"\1", volume).partition(":")[0]
            assert source in COMPOSE["volumes"] or (DEPLOY / source).exists()
