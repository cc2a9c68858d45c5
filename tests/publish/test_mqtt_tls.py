"""TLS against a real Mosquitto, and what each refusal says."""

import re
import ssl
import subprocess

import pytest

from tests.daemon.rig import until
from tests.daemon.servers import Mosquitto, subscriber
from tests.publish.test_mqtt import _hurry, publishing  # noqa: F401 (a fixture)
from tests.publish.test_payloads import snapshot
from tests.support import ROOT, tool


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")

    def make(name, *options):
        line = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
        line += f" -subj /CN={name} -keyout {name}.key -out {name}.pem"
        command = [tool("openssl", "openssl"), *line.split(), *options]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)

    signed = ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
    make("ca")  # as in Mosquitto's manual, with no key usage
    make("stranger")
    make("broker", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    make("client", *signed)
    return folder


def outcome(folder, keys, **files):
    """What went wrong, or None if a message got through."""
    listener = (
        f"cafile {keys}/ca.pem\ncertfile {keys}/broker.pem\nkeyfile {keys}/broker.key\n"
        "require_certificate true\nuse_identity_as_username true"
    )
    with (
        Mosquitto(folder, listener) as broker,
        subscriber(broker) as heard,
        publishing(broker.port, **files) as (publisher, tick),
    ):
        tick(snapshot())
        until(lambda: heard["pack"] or publisher.problem)
        return publisher.problem


def files(keys, ca, client):
    own = {"cert_file": keys / f"{client}.pem", "key_file": keys / f"{client}.key"}
    return ({"ca_file": keys / f"{ca}.pem"} if ca else {}) | (own if client else {})


def check_strictly(monkeypatch, strict):
    """Python 3.13 does so by default, and earlier ones do not."""
    usual = ssl.create_default_context

    def context(**options):
        made = usual(**options)
        made.verify_flags = ssl.VERIFY_X509_STRICT if strict else ssl.VERIFY_DEFAULT
        return made

    monkeypatch.setattr(ssl, "create_default_context", context)


@pytest.mark.parametrize(
    ("ca", "client", "cause"),
    [
        ("ca", "client", None),
        ("ca", None, "refuse.* this client's certificate.*`cert_file`"),
        ("ca", "stranger", "refuse.* this client's certificate.*`cert_file`"),
        ("stranger", "client", "certificate verify failed"),
        (None, None, "If this port needs TLS"),
    ],
)
def test_both_sides_are_checked(tmp_path, keys, monkeypatch, ca, client, cause):
    check_strictly(monkeypatch, False)
    problem = outcome(tmp_path, keys, **files(keys, ca, client))
    assert re.search(cause, problem) if cause else problem is None


def test_strict_checking_is_named_and_the_manual_cures_it(tmp_path, keys, monkeypatch):
    check_strictly(monkeypatch, True)
    problem = outcome(tmp_path, keys, **files(keys, "ca", "client"))
    assert re.search("strict X.509 check.*key usage.*-addext keyUsage", problem)
    cure = re.search(r"```sh\n(openssl .*?)```", (ROOT / "docs/mqtt.md").read_text(), re.DOTALL)[1]
    subprocess.run(cure.replace(".crt", ".pem"), shell=True, cwd=keys, check=True)
    assert outcome(tmp_path, keys, **files(keys, "ca-strict", "client")) is None
