"""Servers on loopback for the daemon to talk to."""

import getpass
import json
import socket
import socketserver
import subprocess
import threading
import uuid
from collections import defaultdict
from contextlib import contextmanager, suppress

import paho.mqtt.client as paho

from tests.daemon.rig import PATIENCE_S, free_port, report, until
from tests.support import tool


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Mosquitto:
    """`port` is the daemon's listener, with `settings`; `open_port` is the subscriber's."""

    def __init__(self, folder, settings="allow_anonymous true"):
        self.port, self.open_port = free_port(), free_port()
        self.child = None
        self._command = [tool("mosquitto", "mosquitto"), "-c", folder / "mosquitto.conf"]
        self._command[-1].write_text(
            f"user {getpass.getuser()}\nper_listener_settings true\nlog_dest none\n"
            f"persistence true\npersistence_location {folder}/\n"
            f"listener {self.port} 127.0.0.1\n{settings}\n"
            f"listener {self.open_port} 127.0.0.1\nallow_anonymous true\n"
        )

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.child.kill()
        self.child.wait()

    def start(self):
        self.child = subprocess.Popen(self._command)
        until(lambda: listening(self.open_port) or self.child.poll() is not None)
        assert self.child.poll() is None

    def stop(self):
        # Again and again, since Mosquitto forgets a signal that comes as it starts.
        until(lambda: self.child.terminate() or self.child.poll() is not None)


@contextmanager
def subscriber(broker, identifier="", *, only_retained=False):
    """Yields the payloads so far, by topic. With an identifier, the session outlives outages."""
    heard, subscribed = defaultdict(list), threading.Event()
    echo = f"echo/{uuid.uuid4()}"  # which comes back behind all that is retained

    def on_message(_client, _data, message):
        if message.topic == echo:
            subscribed.set()
        if message.topic.startswith("echo/") or (only_retained and not message.retain):
            return
        text = message.payload.decode()
        payload = json.loads(text) | {"qos": message.qos} if text.startswith("{") else text
        heard[message.topic.removeprefix("cellgauge/reference/")].append(payload)

    client = paho.Client(paho.CallbackAPIVersion.VERSION2, identifier, not identifier)
    client.on_message = on_message
    client.on_connect = lambda *_: client.subscribe("#", qos=1)
    client.on_subscribe = lambda *_: client.publish(echo, qos=1)
    client.reconnect_delay_set(1, 1)
    client.connect("127.0.0.1", broker.open_port)
    client.loop_start()
    try:
        assert subscribed.wait(PATIENCE_S)
        yield heard
    finally:
        client.disconnect()
        client.loop_stop()


def retained(broker):
    """What the broker keeps for those who subscribe later."""
    with subscriber(broker, only_retained=True) as heard:
        return dict(heard)


@contextmanager
def socketcand(current_a, voltage_v):
    """A bus that another process can open, on which the pack reports. Yields the [can] lines."""
    stopping = threading.Event()
    frames = (
        f"< frame {message.arbitration_id:03X} 0.0 {message.data.hex()} >"
        for message in report(0.0, current_a, voltage_v)
    )
    text = "".join(frames).encode()

    def serve(client, *_):
        with suppress(ConnectionError):
            client.sendall(b"< hi >")
            for _ in ("open", "rawmode"):
                client.recv(100)
                client.sendall(b"< ok >")
            while not stopping.wait(0.2):
                client.sendall(text)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), serve) as server:
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        options = f'{{ host = "127.0.0.1", port = {server.server_address[1]} }}'
        try:
            yield f'interface = "socketcand"\noptions = {options}'
        finally:
            stopping.set()
            server.shutdown()


@contextmanager
def prometheus(folder, target_port):
    """Scrapes the target each second. Yields its own address."""
    address = f"127.0.0.1:{free_port()}"
    job = {"job_name": "cellgauge", "static_configs": [{"targets": [f"127.0.0.1:{target_port}"]}]}
    settings = folder / "prometheus.yml"
    settings.write_text(json.dumps({"global": {"scrape_interval": "1s"}, "scrape_configs": [job]}))
    options = f"--config.file={settings}", f"--storage.tsdb.path={folder / 'tsdb'}"
    command = [tool("prometheus", "prometheus"), *options, f"--web.listen-address={address}"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as child:
        try:
            yield f"http://{address}"
        finally:
            child.kill()
