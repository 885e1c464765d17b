"""PostgreSQL as a bank's administrators set it up."""

import json
from contextlib import closing, suppress

import psycopg
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from storage.errors import StorageError, Unavailable
from storage.escaping import ascii_json, escaped, unescaped
from storage.records import Text
from storage.repository import Repository
from tests.support.monitors import event
from tests.support.servers import Postgres, free_port, until
from tests.support.workers import command, differences

NAMES = ["Česká Banka", "Société Générale", "東芝 😀", "{U+010C} \\u010c 100%"]


def configure(url, version="s"):
    with closing(Repository(url)) as repository:
        return repository.configure(Text(version, ""), Text("p", ""), ["main"])


def run_sql(url, statement):
    with psycopg.connect(url, autocommit=True, client_encoding="UTF8") as connection:
        cursor = connection.execute(statement)
        return cursor.fetchall() if cursor.description else None


@pytest.mark.parametrize(
    "setup",
    [
        {"DateStyle": "'SQL, DMY'", "TimeZone": "'Asia/Kolkata'", "IntervalStyle": "sql_standard"},
        {"extra_float_digits": -10, "bytea_output": "escape", "standard_conforming_strings": "off"},
        {"default_transaction_isolation": "serializable", "client_encoding": "LATIN1"},
        {"encoding": "SQL_ASCII"},
        {"encoding": "LATIN1"},
        {"encoding": "WIN1250"},
    ],
    ids=lambda setup: "-".join(map(str, next(iter(setup.items())))),
)
def test_a_history_goes_on_and_verifies_whatever_the_databases_settings(postgres, embedded, setup):
    site = embedded
    site.portfolio.write_text("name,exposure,pd,lgd,book\n" + "".join(f"{n},100,0.02,0.6,{n}\n" for n in NAMES * 2))
    site.config.write_text(site.config.read_text() + '[[limits]]\nmeasure = "realized_loss"\nbreach = 1\n')
    lines = [json.dumps(event("default", 9 * day + 1, name, id=name)) for day, name in enumerate(NAMES)]
    lines.insert(1, json.dumps(event("spread", 2, NAMES[0], bp="č"), ensure_ascii=False))
    with postgres.pooler() as pooled:
        url = postgres.new_database(**setup)
        site.sent = lines[:3]
        site.replay("--db", url)
        site.sent = lines[3:]
        resumed = site.replay("--db", pooled(url))
        site.sent = lines
        assert differences(resumed, site.replay()) == []
        assert command("verify", "--all", "--db", url).exit_code == 0
        assert site.sql("SELECT name FROM defaults ORDER BY time", url) == [(name,) for name in NAMES]
        assert {book for [book] in site.sql("SELECT book FROM alerts", url)} == set(NAMES)
        assert site.sql("SELECT books FROM markets", url)[0][0].keys() == set(NAMES)


def test_text_that_the_encoding_has_is_stored_as_it_is(postgres):
    url = postgres.new_database("LATIN1")
    configure(url, "Société Česká")
    assert run_sql(url, "SELECT version FROM settings_versions") == [("Société {U+010C}eská",)]


@settings(derandomize=True, deadline=None)
@given(st.lists(st.text() | st.sampled_from(["{", "{U+", "007B}", "{U+0041}", "\\"])).map("".join))
def test_any_text_comes_back_from_its_escaped_form(text):
    assert unescaped(escaped(text, "latin-1").encode("latin-1").decode("latin-1")) == text
    assert json.loads(ascii_json(text).encode("ascii")) == text


def test_nothing_is_left_on_a_poolers_connection(postgres):
    everything = "SELECT name, setting FROM pg_settings UNION ALL SELECT name, statement FROM pg_prepared_statements"
    with postgres.pooler(connections=1) as pooled:
        url = pooled(postgres.new_database(DateStyle="'SQL, DMY'", TimeZone="'Asia/Kolkata'"))
        before = run_sql(url, everything)
        with closing(Repository(url, writer="monitor")) as repository:
            for number in range(10):
                repository.configure(Text(str(number), ""), Text("p", ""), ["main"])
            assert run_sql(url, everything) == before
            assert run_sql(url, "SELECT count(*) FROM pg_locks WHERE locktype = 'advisory'") == [(0,)]


def test_a_commit_is_durable_where_the_default_is_not(postgres):
    url = postgres.new_database(synchronous_commit="off")
    with closing(Repository(url)) as repository, repository.database.writing() as connection:
        assert connection.exec_driver_sql("SHOW synchronous_commit").scalar() == "on"


@pytest.mark.parametrize("schema", ["uat", '"U.A, T"'])
def test_a_monitor_keeps_to_the_first_schema_of_its_search_path(postgres, schema):
    url = postgres.new_database()
    first = configure(url, "production")
    run_sql(url, f"ALTER DATABASE {url.rpartition('/')[2]} SET search_path = {schema}, public")
    with pytest.raises(StorageError, match="first schema does not exist"):
        configure(url, "trial")
    run_sql(url, f"CREATE SCHEMA {schema}")
    assert configure(url, "trial").change == "first start"
    assert run_sql(url, f"SELECT settings_version FROM {schema}.configurations") == [("trial",)]
    assert configure(f"{url}?options=-csearch_path%3Dpublic", "production") == first


def test_several_hosts_lead_to_the_primary_before_and_after_a_failover():
    with Postgres() as primary:
        url = primary.new_database()
        first = configure(url)
        with primary.standby() as standby:
            hosts = f"127.0.0.1:{free_port()},127.0.0.1:{standby.port},127.0.0.1:{primary.port}"
            with closing(Repository(url.replace(f"127.0.0.1:{primary.port}", hosts))) as repository:
                assert repository.place == f"postgresql://aftershock:***@{hosts}/{url.rpartition('/')[2]}"
                repository.probe()
                primary.stop()
                with pytest.raises(Unavailable):
                    repository.probe()
                standby.promote()

                def written():
                    with suppress(Unavailable):
                        return repository.configure(Text("next", ""), Text("p", ""), ["main"])

                assert until(written, "the new primary").id > first.id
        primary.start()
