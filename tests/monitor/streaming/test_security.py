"""A broker that demands TLS and SASL."""

import shutil
import subprocess

import pytest

from tests.support.needs import missing
from tests.support.servers import Kafka, need_kafka
from tests.support.workers import Site, command, simulated_history

PASSWORD = "00417-kafka-secret"


@pytest.fixture
def secured(tmp_path):
    need_kafka()
    if shutil.which("openssl") is None:
        missing("openssl is not installed")
    key, certificate, both = (tmp_path / name for name in ("key.pem", "certificate.pem", "both.pem"))
    subprocess.run(
        [
            "openssl",
            "req",
            "-x509",
            "-newkey",
            "rsa:2048",
            "-nodes",
            "-days",
            "2",
            "-subj",
            "/CN=broker",
            "-addext",
            "subjectAltName=IP:127.0.0.1",
            "-keyout",
            key,
            "-out",
            certificate,
        ],
        check=True,
        capture_output=True,
    )
    both.write_text(key.read_text() + certificate.read_text())
    login = f'username="desk" password="{PASSWORD}" user_desk="{PASSWORD}"'
    properties = [
        "listener.security.protocol.map=CLIENT:SASL_SSL,CONTROLLER:PLAINTEXT",
        "sasl.enabled.mechanisms=PLAIN",
        "sasl.mechanism.inter.broker.protocol=PLAIN",
        "listener.name.client.plain.sasl.jaas.config="
        f"org.apache.kafka.common.security.plain.PlainLoginModule required {login};",
        "ssl.keystore.type=PEM",
        f"ssl.keystore.location={both}",
        "ssl.truststore.type=PEM",
        f"ssl.truststore.location={certificate}",
    ]
    with Kafka(tmp_path / "kafka", *properties) as broker, Site(tmp_path, broker) as site:
        site.configure(kafka={"username": "desk", "ca_file": str(certificate)}, worker={"log_level": "debug"})
        yield site


def test_sasl_over_tls_with_the_password_from_the_environment(secured, monkeypatch):
    site = secured

    def refusal():
        done = command("publish", site.file(["{}"]), "--kafka", site.kafka.address, "--config", site.config)
        assert done.exit_code == 1
        return done.output

    assert "AFTERSHOCK_KAFKA_PASSWORD" in refusal()
    monkeypatch.setenv("AFTERSHOCK_KAFKA_PASSWORD", "not-the-secret")
    assert "Authentication failed" in (wrong := refusal())
    assert "not-the-secret" not in wrong

    monkeypatch.setenv("AFTERSHOCK_KAFKA_PASSWORD", PASSWORD)
    site.publish(simulated_history(10))
    worker = site.start()
    site.ends_as_replay(worker)
    worker.stop()
    assert PASSWORD not in worker.log
    assert PASSWORD.encode() not in (site.folder / "monitor.db").read_bytes()

    site.configure(kafka={"ca_file": None})  # A username implies TLS, and the system does not know this certificate.
    assert "certificate" in refusal().lower()
