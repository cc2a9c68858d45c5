"""The shipped configs as real servers on loopback: one vehicle, and the fleet's centre."""

import getpass
import json
import os
import re
import shlex
import shutil
import signal
import ssl
import subprocess
from contextlib import ExitStack, contextmanager
from urllib.parse import urlencode
from urllib.request import HTTPSHandler, ProxyHandler, build_opener

import paho.mqtt.client as paho
import yaml

from tests.daemon.rig import free_port, until
from tests.daemon.servers import listening
from tests.support import COMMAND, ROOT, START_S, tool

PACK = "reference"
_PORTS = ("metrics", "broker", "prometheus", "agent", "central_broker", "central")


class Stack(ExitStack):
    """Only addresses, paths and, if `hurried`, intervals differ from the files in deploy/."""

    def __init__(self, folder, *, hurried=True):
        super().__init__()
        self.folder = folder
        self.ports = {name: free_port() for name in _PORTS}
        self._hurried = hurried
        shutil.copytree(ROOT / "deploy", folder, dirs_exist_ok=True)
        self._tls = folder / "tls"
        self._tls.mkdir()
        for file, name in (
            ("ca", "ca"),
            ("central", "central"),
            ("vehicle", PACK),
            ("backend", "backend"),
        ):
            self._certify(file, name)

    def start_centre(self):
        acl = self.folder / "central.acl"
        shutil.copy(self.folder / "fleet/central.acl", acl)
        self._mosquitto("central_broker", self._local("fleet/central-mosquitto.conf"))
        web = f"--web.config.file={self._local('fleet/central-web.yml')}"
        config = self._local("fleet/central-prometheus.yml")
        self.start_prometheus("central", config, web, "--web.enable-remote-write-receiver")

    def start_vehicle(self, mqtt_rates="", via=None):
        """`via` has other ports to reach the centre by."""
        remote = self.ports | (via or {})
        config = self._local("mosquitto/mosquitto.conf")
        bridge = self._local("fleet/vehicle-bridge.conf", remote)
        config.write_text(config.read_text() + bridge.read_text())
        self._mosquitto("broker", config)

        # The simulated pack, by the Dockerfile's config and Compose's command.
        pack = shutil.copytree(ROOT / "dbc", self.folder / "simulated") / "pack.toml"
        tables = f"\n[mqtt]\nport = {self.ports['broker']}\n{mqtt_rates}\n"
        tables += f'[metrics]\nlisten = "127.0.0.1:{self.ports["metrics"]}"\n'
        pack.write_text(pack.read_text() + tables)
        compose = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
        *shell, script = compose["services"]["cellgauge"]["command"]
        self._serve("metrics", *shell, script.replace("cellgauge ", shlex.join(COMMAND) + " "))
        log = self.folder / "metrics.log"  # it listens before it compiles
        until(lambda: "The bus is active" in log.read_text(), START_S)

        self.start_prometheus("prometheus", self._local("prometheus/prometheus.yml"))
        version = subprocess.check_output([tool("prometheus", "prometheus"), "--version"])
        agent = "--enable-feature=agent" if b"version 2." in version else "--agent"
        self.start_prometheus("agent", self._local("fleet/vehicle-prometheus.yml", remote), agent)

    def context(self, client):
        """TLS that trusts the centre, with the certificate of `client` if there is one."""
        context = ssl.create_default_context(cafile=self._tls / "ca.crt")
        if client:
            context.load_cert_chain(self._tls / f"{client}.crt", self._tls / f"{client}.key")
        return context

    def ask(self, server, path="query", *, client="backend", **arguments):
        """The data in an answer of Prometheus's API."""
        scheme = "https" if server == "central" else "http"
        url = f"{scheme}://127.0.0.1:{self.ports[server]}/api/v1/{path}?{urlencode(arguments)}"
        opener = build_opener(ProxyHandler({}), HTTPSHandler(context=self.context(client)))
        with opener.open(url, timeout=60) as answer:
            return json.load(answer)["data"]

    @contextmanager
    def mqtt(self, server, client=None):
        """Yields a client that is subscribed to everything, and the messages that it has had."""
        heard, subscribed = [], []
        session = paho.Client(paho.CallbackAPIVersion.VERSION2, protocol=paho.MQTTv5)
        if client:
            session.tls_set_context(self.context(client))
        session.on_connect = lambda *_: session.subscribe("cellgauge/#", qos=1)
        session.on_subscribe = lambda *_: subscribed.append(True)
        session.on_message = lambda _client, _data, message: heard.append(message)
        session.connect("127.0.0.1", self.ports[server])
        session.loop_start()
        try:
            until(lambda: subscribed)
            yield session, heard
        finally:
            session.disconnect()
            session.loop_stop()

    def _local(self, name, remote=None):
        ports, remote = self.ports, remote or self.ports
        path = self.folder / name
        text = path.read_text()
        for shipped, here in {
            "/etc/cellgauge": self.folder,
            "127.0.0.1:9586": f"127.0.0.1:{ports['metrics']}",
            "listener 1883 127.0.0.1": f"listener {ports['broker']} 127.0.0.1",
            "listener 8883 0.0.0.0": f"listener {ports['central_broker']} 127.0.0.1",
            "fleet.example.org:8883": f"127.0.0.1:{remote['central_broker']}",
            "fleet.example.org:9090": f"127.0.0.1:{remote['central']}",
            "ev1": PACK,
        }.items():
            text = text.replace(shipped, str(here))
        assert not re.search(r"^[^#\n]*(example\.org|0\.0\.0\.0)", text, re.MULTILINE)
        if self._hurried:
            text = re.sub(r"(scrape_interval|batch_send_deadline): \w+", r"\1: 1s", text)
        path.write_text(text)
        return path

    def _certify(self, file, name):
        request = "req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256"
        request += f" -subj /CN={name} -keyout {file}.key -out {file}.crt"
        if file == "ca":
            request += " -addext keyUsage=keyCertSign"
        else:
            request += " -CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE"
            request += " -addext subjectAltName=IP:127.0.0.1"
        command = [tool("openssl", "openssl"), *request.split()]
        subprocess.run(command, cwd=self._tls, check=True, capture_output=True)

    def _mosquitto(self, name, config):
        config.write_text(f"user {getpass.getuser()}\n{config.read_text()}")
        self._serve(name, tool("mosquitto", "mosquitto"), "-c", config)

    def start_prometheus(self, name, config, *options):
        storage = f"--storage.{'agent' if name == 'agent' else 'tsdb'}.path={name}-data"
        address = f"--web.listen-address=127.0.0.1:{self.ports[name]}"
        program = tool("prometheus", "prometheus")
        self._serve(name, program, f"--config.file={config}", storage, address, *options)
        until(lambda: "Server is ready" in (self.folder / f"{name}.log").read_text())

    def _serve(self, name, *command):
        log = self.folder / f"{name}.log"
        with log.open("w") as file:
            child = subprocess.Popen(
                command, cwd=self.folder, stdout=file, stderr=file, start_new_session=True
            )
        self.callback(_end, child)
        until(lambda: child.poll() is not None or listening(self.ports[name]), START_S)
        assert child.poll() is None, log.read_text()


def _end(child):
    if child.poll() is None:
        os.killpg(child.pid, signal.SIGKILL)
        child.wait()
