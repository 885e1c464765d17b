"""A broker that demands TLS and SASL, ends sessions after two seconds, and has ACLs."""

import base64
import json
import re
import shlex
import shutil
import subprocess
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import islice

import pytest
from confluent_kafka import admin

from tests.support.needs import missing
from tests.support.servers import Kafka, need_kafka, until
from tests.support.workers import Site, command, simulated_history

PASSWORD = "00417-kafka-secret"
SESSION_SECONDS = 2
MODULES = "org.apache.kafka.common.security"
SELF_SIGNED = "openssl req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=broker -addext subjectAltName=IP:127.0.0.1"


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    """The user `desk` may do anything, and `guest` only what an ACL allows."""
    need_kafka()
    if shutil.which("openssl") is None:
        missing("openssl is not installed")
    folder = tmp_path_factory.mktemp("secured")
    key, certificate, both = (folder / name for name in ("key.pem", "certificate.pem", "both.pem"))
    subprocess.run([*SELF_SIGNED.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    both.write_text(key.read_text() + certificate.read_text())
    users = f'username="desk" password="{PASSWORD}" user_desk="{PASSWORD}" user_guest="{PASSWORD}"'
    properties = [
        "listener.security.protocol.map=CLIENT:SASL_SSL,CONTROLLER:PLAINTEXT",
        "sasl.enabled.mechanisms=PLAIN,OAUTHBEARER",
        "sasl.mechanism.inter.broker.protocol=PLAIN",
        f"listener.name.client.plain.sasl.jaas.config={MODULES}.plain.PlainLoginModule required {users};",
        f"listener.name.client.oauthbearer.sasl.jaas.config={MODULES}.oauthbearer.OAuthBearerLoginModule required "
        'unsecuredLoginStringClaim_sub="desk";',
        f"connections.max.reauth.ms={1000 * SESSION_SECONDS}",
        "authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users=User:desk;User:ANONYMOUS",
        "ssl.keystore.type=PEM",
        f"ssl.keystore.location={both}",
        "ssl.truststore.type=PEM",
        f"ssl.truststore.location={certificate}",
    ]
    with Kafka(folder / "kafka", *properties) as kafka:
        kafka.certificate = str(certificate)
        yield kafka


@pytest.fixture
def secured(tmp_path, broker):
    with Site(tmp_path, broker) as site:
        site.configure(kafka={"username": "desk", "ca_file": broker.certificate}, worker={"log_level": "debug"})
        yield site


def refusal(site):
    done = command("publish", site.file(["{}"]), "--kafka", site.kafka.address, "--config", site.config)
    assert done.exit_code == 1
    return done.output


def test_sasl_over_tls_with_the_password_from_the_environment(secured, monkeypatch):
    site = secured
    assert "AFTERSHOCK_KAFKA_PASSWORD" in refusal(site)
    monkeypatch.setenv("AFTERSHOCK_KAFKA_PASSWORD", "not-the-secret")
    assert "Authentication failed" in (wrong := refusal(site))
    assert "not-the-secret" not in wrong

    monkeypatch.setenv("AFTERSHOCK_KAFKA_PASSWORD", PASSWORD)
    site.publish(simulated_history(10))
    worker = site.start()
    site.ends_as_replay(worker)
    worker.stop()
    assert PASSWORD not in worker.log
    assert PASSWORD.encode() not in (site.folder / "monitor.db").read_bytes()

    site.configure(kafka={"ca_file": None})  # A username implies TLS, and the system does not know this certificate.
    assert "certificate" in refusal(site).lower()


def unsigned_token(seconds):
    """What Kafka's validator for trials accepts, if it has not expired."""
    parts = ({"alg": "none"}, {"sub": "desk", "iat": time.time() - 60, "exp": time.time() + seconds})
    return "".join(base64.urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=") + "." for part in parts)


@contextmanager
def identity_provider():
    """Yields a URL that grants tokens to the client `desk`, and the list of those granted."""
    granted = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            form = self.rfile.read(int(self.headers["Content-Length"]))
            is_known = (
                self.headers["Authorization"] == "Basic " + base64.b64encode(f"desk:{PASSWORD}".encode()).decode()
            )
            self.send_response(200 if is_known and form == b"grant_type=client_credentials&scope=kafka" else 401)
            self.end_headers()
            granted.append(unsigned_token(60))
            self.wfile.write(json.dumps({"access_token": granted[-1], "expires_in": SESSION_SECONDS}).encode())

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/token", granted
        finally:
            server.shutdown()


def test_oauth_tokens_are_renewed_and_no_post_fails_as_sessions_expire(secured, monkeypatch):
    site = secured
    token_file = site.folder / "token"
    site.configure(kafka={"sasl_mechanism": "OAUTHBEARER", "oauth_token_file": str(token_file)})
    token_file.write_text(unsigned_token(-30))
    assert "the token was refused" in refusal(site)
    token_file.write_text(unsigned_token(600) + "\n")
    history = simulated_history(10_000)
    site.publish(islice(history, 100))

    with identity_provider() as (url, granted):
        site.configure(kafka={"oauth_token_file": None, "oauth_token_url": url, "oauth_scope": "kafka"})
        monkeypatch.setenv("AFTERSHOCK_KAFKA_PASSWORD", "not-the-secret")
        assert "oauth_token_url answers 401" in refusal(site)
        monkeypatch.setenv("AFTERSHOCK_KAFKA_PASSWORD", PASSWORD)
        worker = site.start().ready()
        end = time.monotonic() + 3 * SESSION_SECONDS
        tokens = len(granted)
        while time.monotonic() < end or len(granted) < tokens + 3:
            status, answer = worker.post(lines := list(islice(history, 5)))
            assert status == 200, answer
            site.sent += lines
            time.sleep(0.05)
        site.ends_as_replay(worker)
        worker.stop()
    assert not any(token in worker.log for token in granted)


class Administrator:
    def __init__(self, broker):
        self._client = admin.AdminClient(
            {
                "bootstrap.servers": broker.address,
                "security.protocol": "SASL_SSL",
                "ssl.ca.location": broker.certificate,
                "sasl.mechanism": "PLAIN",
                "sasl.username": "desk",
                "sasl.password": PASSWORD,
                "log_level": 0,
            }
        )

    def run(self, line):
        """Does what a line for `kafka-topics.sh --create` or `kafka-acls.sh --add` says."""
        words = shlex.split(line)

        def given(flag):
            return [words[place + 1] for place, word in enumerate(words) if word == flag]

        if words[0] == "kafka-topics.sh":
            config = dict(pair.split("=") for pair in given("--config"))
            topic = admin.NewTopic(*given("--topic"), int(*given("--partitions")), 1, config=config)
            self._insist(self._client.create_topics, [topic])
        else:
            for kind in ("topic", "group"):
                for name in given(f"--{kind}"):
                    self.allow(kind, name, *given("--operation"))

    def allow(self, kind, name, operation):
        self._insist(self._client.create_acls, [admin.AclBinding(*self._binding(kind, name, operation))])

    def revoke(self, kind, name, operation):
        self._insist(self._client.delete_acls, [admin.AclBindingFilter(*self._binding(kind, name, operation))])

    def _binding(self, kind, name, operation):
        return kind.upper(), name, "LITERAL", "User:guest", "*", operation.upper(), "ALLOW"

    def _insist(self, request, items):
        """This client too loses a request now and then, as its session expires."""

        def is_done():
            (answer,) = request(items).values()
            return answer.exception() is None or "ALREADY_EXISTS" in str(answer.exception())

        until(is_done, f"the broker to take {items}")


def test_what_is_printed_for_an_administrator_is_enough_and_a_denied_moment_passes(secured, monkeypatch):
    site = secured
    monkeypatch.setenv("AFTERSHOCK_KAFKA_PASSWORD", PASSWORD)
    site.configure(kafka={"username": "guest"}, worker={"log_level": "info", "log_format": "text"})
    refused = site.start()
    assert refused.ended() == 1
    administrator = Administrator(site.kafka)
    for line in re.findall(r"kafka-\w+\.sh .*", refused.log):
        administrator.run(line)

    history = simulated_history(10)
    worker = site.start().ready()
    site.publish(islice(history, 200))
    site.ends_as_replay(worker)

    topic = f"{site.prefix}-index"
    clocks = (f'{{"type": "clock", "time": "2020-01-02T00:00:00.{count:06}Z"}}' for count in range(10**6))

    def posted():
        status, _ = worker.post([line := next(clocks)])
        site.sent += [line] * (status == 200)
        return status

    administrator.revoke("topic", topic, "Write")
    worker.until(lambda: posted() == 503, "the refusal")
    administrator.allow("topic", topic, "Write")
    worker.until(lambda: posted() == 200, "the partition to take events again")

    administrator.revoke("topic", topic, "Read")
    worker.until(lambda: topic.encode() in worker.ask("/readyz")[1], "the denial to show")
    site.publish(history)
    administrator.allow("topic", topic, "Read")
    site.ends_as_replay(worker.ready())
