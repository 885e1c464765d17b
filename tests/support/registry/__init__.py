"""franz-go's `srfake`, built with Go and served on loopback, and Confluent's own serializers on top of it."""

import base64
import json
import shutil
import socket
import subprocess
from pathlib import Path

from confluent_kafka.schema_registry import Schema, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from tests.support.needs import missing
from tests.support.servers import free_port, until

USER = "desk"
PASSWORD = "registry-secret-4711"


class Registry:
    def __init__(self, folder):
        self._program = Path(folder) / "registry"
        self._port = free_port()
        self.url = f"http://127.0.0.1:{self._port}"
        self.settings = {"registry_url": self.url, "registry_username": USER, "registry_password": PASSWORD}
        self.client = SchemaRegistryClient({"url": self.url, "basic.auth.user.info": f"{USER}:{PASSWORD}"})

    def avro(self, topic, schema, references=()):
        """A function from a value to its record."""
        return _for_topic(AvroSerializer(self.client, Schema(json.dumps(schema), "AVRO", list(references))), topic)

    def json(self, topic, schema):
        return _for_topic(JSONSerializer(json.dumps(schema), self.client), topic)

    def _is_listening(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self._port)) == 0

    def __enter__(self):
        if shutil.which("go") is None:
            missing("Go is not installed, and the stand-in for a schema registry needs it")
        build = ["go", "build", "-buildvcs=false", "-o", self._program, "."]
        built = subprocess.run(build, cwd=Path(__file__).parent, capture_output=True, text=True)
        assert built.returncode == 0, built.stderr
        login = "Basic " + base64.b64encode(f"{USER}:{PASSWORD}".encode()).decode()
        self.process = subprocess.Popen([self._program, f"127.0.0.1:{self._port}", login])
        until(self._is_listening, "the registry")
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()


def _for_topic(serializer, topic):
    context = SerializationContext(topic, MessageField.VALUE)
    return lambda value: serializer(value, context)
