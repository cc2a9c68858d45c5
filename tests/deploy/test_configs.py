"""The shipped configs, each through the checker of the program that reads it."""

import os
import re
import subprocess
import sys
from importlib.metadata import version

import pytest
import yaml

from deploy.grafana import build
from tests.support import ROOT, tool

DEPLOY = ROOT / "deploy"


def run(*command, **options):
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, **options)


def compose(folder, env_text, *files):
    (folder / ".env").write_text(env_text)
    has_plugin = run("docker compose version", shell=True).returncode == 0
    command = ["docker", "compose"] if has_plugin else [tool("docker-compose", "docker-compose")]
    options = [f"--file={name}" for name in ("docker-compose.yml", *files)]
    environment = {k: v for k, v in os.environ.items() if not k.startswith("GRAFANA")}
    return run(*command, f"--env-file={folder}/.env", *options, "config", env=environment)


def test_alert_rules():
    done = run(tool("promtool", "prometheus"), "test", "rules", "tests/deploy/alerts_test.yml")
    assert done.returncode == 0, done.stdout + done.stderr


def test_systemd_units(tmp_path):
    analyze = tool("systemd-analyze", "systemd")
    for unit in (DEPLOY / "systemd").iterdir():
        # verify wants the program to exist.
        text = unit.read_text().replace("/opt/cellgauge/bin/cellgauge", sys.executable)
        (tmp_path / unit.name).write_text(text)
    daemon = tmp_path / "cellgauge.service"
    done = run(analyze, "verify", daemon, tmp_path / "cellgauge-can@can0.service")
    assert done.returncode == 0, done.stderr
    assert "cellgauge" not in done.stderr  # an unknown key is only a warning
    assert run(analyze, "security", "--offline=true", "--threshold=20", daemon).returncode == 0


@pytest.mark.parametrize(
    ("files", "word"), [((), "simulate"), (("deploy/compose.can0.yml",), "run")]
)
def test_compose(tmp_path, files, word):
    done = compose(tmp_path, "GRAFANA_PASSWORD=secret", *files)
    assert done.returncode == 0, done.stderr
    services = yaml.safe_load(done.stdout)["services"]
    assert f"cellgauge {word} " in " ".join(services.pop("cellgauge")["command"])
    assert all(re.search(r":v?\d+\.\d+\.\d+$", other["image"]) for other in services.values())
    assert services["grafana"]["environment"]["GF_SERVER_HTTP_ADDR"] == "127.0.0.1"
    assert "--web.listen-address=127.0.0.1:9090" in services["prometheus"]["command"]


def test_compose_wants_a_password(tmp_path):
    done = compose(tmp_path, "")
    assert done.returncode != 0
    assert "GRAFANA_PASSWORD" in done.stderr


def test_what_compose_mounts_exists():
    mounted = re.findall(r"- \./(deploy/[^:]+):", (ROOT / "docker-compose.yml").read_text())
    assert mounted
    assert [path for path in mounted if not (ROOT / path).exists()] == []


def test_dashboards_match_their_builder():
    committed = {path.name: path.read_text() for path in build.FOLDER.iterdir()}
    assert committed == build.files(), "run: python -m deploy.grafana.build"


def test_the_dashboard_sdk_is_for_the_pinned_grafana():
    release = version("grafana-foundation-sdk").partition("!")[2].rpartition(".")[0]
    assert f"grafana/grafana:{release}." in (ROOT / "docker-compose.yml").read_text()


def test_the_fleets_certificates_share_one_authority(tmp_path):
    openssl = tool("openssl", "openssl")
    for whom in (["central", "fleet.example.org"], ["vehicle", "ev1"]):
        subprocess.run([DEPLOY / "fleet/certify.sh", *whom], cwd=tmp_path, check=True)
    verify = openssl, "verify", "-x509_strict", "-CAfile", tmp_path / "ca.crt"
    central = run(*verify, "-verify_hostname", "fleet.example.org", tmp_path / "central.crt")
    assert central.returncode == run(*verify, tmp_path / "ev1/vehicle.crt").returncode == 0
