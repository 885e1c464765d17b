"""A real Apache Kafka broker and a real PostgreSQL server, each on loopback with its data in a temporary folder."""

import asyncio
import os
import secrets
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.support.needs import ROOT, missing


def free_port():
    """From below the range of ports that the system gives to clients, so that none takes it during a restart."""
    while True:
        port = 10_000 + secrets.randbelow(10_000)
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
            return port


def until(condition, what, seconds=120.0, pause=0.05):
    """Returns the condition's first true value. `what` may be a function, to describe the failure."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {seconds:g} s for {what() if callable(what) else what}")
        time.sleep(pause)
    return found


class Kafka:
    def __init__(self, folder, *properties, short_lived=True):
        """Java's optimising compiler takes more processor time than it saves a `short_lived` broker."""
        self.folder = Path(folder)
        self.port = free_port()
        self.address = f"127.0.0.1:{self.port}"
        self.properties = ["group.min.session.timeout.ms=1000", "log.cleaner.backoff.ms=200", *properties]
        self.environment = {"KAFKA_HEAP_OPTS": "-Xmx1g -XX:TieredStopAtLevel=1"} if short_lived else {}
        self._process = None

    def start(self):
        self.folder.mkdir(parents=True, exist_ok=True)
        log = self.folder / "broker.log"
        with log.open("w") as file:
            command = [ROOT / "deploy/local-kafka", str(self.port), self.folder, *self.properties]
            self._process = subprocess.Popen(command, stdout=file, stderr=file, env=os.environ | self.environment)
        until(lambda: "Kafka Server started" in log.read_text() or self._process.poll() is not None, "Kafka", 280)
        assert self._process.poll() is None, log.read_text()
        return self

    def stop(self, how=signal.SIGKILL):
        if self._process is not None:
            self._process.send_signal(how)
            self._process.wait()

    def admin(self, work):
        """Runs `await work(admin_client)`."""
        from aiokafka.admin import AIOKafkaAdminClient

        async def run():
            client = AIOKafkaAdminClient(bootstrap_servers=self.address)
            await client.start()
            try:
                return await work(client)
            finally:
                await client.close()

        return asyncio.run(run())

    def produce(self, work, **options):
        """Runs `await work(producer)`."""
        from aiokafka import AIOKafkaProducer

        async def run():
            async with AIOKafkaProducer(bootstrap_servers=self.address, **options) as producer:
                return await work(producer)

        return asyncio.run(run())

    def send(self, topic, values, partition=0):
        """Sends each value, which is text, bytes or None, as a record of its own."""

        async def work(producer):
            for value in values:
                await producer.send(topic, value.encode() if isinstance(value, str) else value, b"key", partition)

        self.produce(work, max_request_size=2_000_000)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()


@contextmanager
def three_brokers(folder):
    """Yields the brokers of one cluster by node id. Each is a controller too, and the `address` of each names all."""
    brokers = {node: Kafka(Path(folder) / str(node)) for node in (1, 2, 3)}
    controllers = {node: f"127.0.0.1:{free_port()}" for node in brokers}
    addresses = ",".join(broker.address for broker in brokers.values())
    for node, broker in brokers.items():
        broker.environment["KAFKA_CLUSTER_ID"] = "AftershockThreeBrokers"
        broker.properties += [
            f"node.id={node}",
            "controller.quorum.voters=" + ",".join(f"{one}@{address}" for one, address in controllers.items()),
            f"listeners=CLIENT://{broker.address},CONTROLLER://{controllers[node]}",
            "offsets.topic.replication.factor=3",
            "min.insync.replicas=2",
        ]
        broker.address = addresses
    try:
        with ThreadPoolExecutor() as pool:
            list(pool.map(Kafka.start, brokers.values()))
        yield brokers
    finally:
        for broker in brokers.values():
            broker.stop()


def postgres_programs():
    installed = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    initdb = installed[-1] if installed else shutil.which("initdb")
    return initdb and Path(initdb).resolve().parent


class Postgres:
    PASSWORD = "pg-secret-4711"

    def __init__(self):
        self.folder = Path(tempfile.mkdtemp(prefix="aftershock-postgres-"))
        self.port = free_port()
        # PostgreSQL refuses to run as root.
        self._user = "nobody" if os.geteuid() == 0 else None

    def start(self):
        options = f"-p {self.port} -c listen_addresses=127.0.0.1 -c unix_socket_directories='' -c fsync=off"
        self._run("pg_ctl", "start", "--wait", "-D", "data", "-l", "server.log", "-o", options)

    def stop(self):
        """As in a crash: the next start has to recover."""
        self._run("pg_ctl", "stop", "--wait", "-D", "data", "-m", "immediate")

    def new_database(self, encoding="UTF8", **settings):
        """Returns its URL. `settings` become the defaults of its sessions."""
        import psycopg

        name = f"d{secrets.token_hex(6)}"
        server = f"postgresql://aftershock:{self.PASSWORD}@127.0.0.1:{self.port}"
        with psycopg.connect(f"{server}/postgres", autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name} ENCODING '{encoding}' TEMPLATE template0")
            for key, value in settings.items():
                connection.execute(f"ALTER DATABASE {name} SET {key} = {value}")
        return f"{server}/{name}"

    def promote(self):
        self._run("pg_ctl", "promote", "--wait", "-D", "data")

    @contextmanager
    def standby(self):
        """Yields a second server, which follows this one."""
        other = Postgres()
        try:
            if other._user:
                shutil.chown(other.folder, other._user)
            primary = f"host=127.0.0.1 port={self.port} user=aftershock password={self.PASSWORD}"
            other._run("pg_basebackup", "-d", primary, "-D", "data", "-R", "--checkpoint=fast", "--no-sync")
            other.start()
            yield other
        finally:
            other.__exit__()

    @contextmanager
    def pooler(self, connections=3):
        """Runs PgBouncer in transaction mode, and yields a function that turns a database's URL into the pooler's."""
        program = shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin") or missing(
            "PgBouncer is not installed"
        )
        port = free_port()
        (self.folder / "users").write_text(f'"aftershock" "{self.PASSWORD}"\n')
        (self.folder / f"{port}.ini").write_text(
            f"[databases]\n* = host=127.0.0.1 port={self.port}\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            "auth_type = scram-sha-256\nauth_file = users\n"
            f"pool_mode = transaction\ndefault_pool_size = {connections}\nserver_round_robin = 1\n"
        )
        log = self.folder / f"{port}.log"
        with log.open("w") as file:
            process = subprocess.Popen([program, f"{port}.ini"], cwd=self.folder, user=self._user, stderr=file)
        try:
            until(lambda: "process up" in log.read_text(), log.read_text, 30)
            yield lambda url: url.replace(f":{self.port}/", f":{port}/")
        finally:
            process.kill()
            process.wait()

    def _run(self, program, *arguments):
        command = [postgres_programs() / program, *arguments]
        done = subprocess.run(command, cwd=self.folder, user=self._user, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr

    def __enter__(self):
        (self.folder / "password").write_text(self.PASSWORD)
        if self._user:
            shutil.chown(self.folder, self._user)
        self._run(
            "initdb",
            "-D",
            "data",
            "-U",
            "aftershock",
            "--pwfile=password",
            "--auth=scram-sha-256",
            "-E",
            "UTF8",
            "--no-locale",
            "--no-sync",
        )
        self.start()
        return self

    def __exit__(self, *_):
        try:
            self.stop()
        finally:
            shutil.rmtree(self.folder)


def need_kafka():
    for tool in ("java", "mvn"):
        if shutil.which(tool) is None:
            missing(f"{tool} is not installed, and Apache Kafka needs it")


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    need_kafka()
    with Kafka(tmp_path_factory.mktemp("kafka")) as broker:
        yield broker


@pytest.fixture(scope="session")
def postgres():
    if not postgres_programs():
        missing("PostgreSQL's server programs are not installed")
    with Postgres() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request, tmp_path):
    """An empty database of each kind."""
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path / 'monitor.db'}"
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture(params=["sqlite", "postgresql", "pgbouncer"])
def any_database_url(request, tmp_path):
    """As `database_url`, and also through a pooler."""
    if request.param == "sqlite":
        yield f"sqlite:///{tmp_path / 'monitor.db'}"
        return
    server = request.getfixturevalue("postgres")
    if request.param == "postgresql":
        yield server.new_database()
        return
    with server.pooler() as pooled:
        yield pooled(server.new_database())
