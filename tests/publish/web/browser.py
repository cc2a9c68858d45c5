"""Headless Chromium, and a loopback server for a live page."""

import os
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait

from tests.daemon.rig import PATIENCE_S, free_port
from tests.support import tool

_FLAGS = (
    "headless disable-gpu disable-quic no-first-run disable-background-networking "
    "disable-component-update disable-sync hide-scrollbars no-proxy-server"
)
# The page's time passes only by `pass_time`, or a stall of the machine would put it offline.
_STILL_CLOCK = """
window.clock_ms = Date.now();
Date.now = () => window.clock_ms;
AbortSignal.timeout = () => new AbortController().signal;
"""


class Browser(webdriver.Chrome):
    def __init__(self):
        options = webdriver.ChromeOptions()
        options.binary_location = tool("chromium", "chromium")
        for flag in _FLAGS.split() + ["no-sandbox"] * (os.geteuid() == 0):
            options.add_argument(f"--{flag}")
        options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
        options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
        driver = tool("chromedriver", "chromium-driver")
        super().__init__(options, webdriver.ChromeService(driver, free_port()))
        self.set_script_timeout(PATIENCE_S)
        self.execute_cdp_cmd("Page.addScriptToEvaluateOnNewDocument", {"source": _STILL_CLOCK})

    def visit(self, url, width, scheme="light"):
        self.get("about:blank")
        self.get_log("browser")
        self.resize(width, 900)
        features = [{"name": "prefers-color-scheme", "value": scheme}]
        self.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})
        self.get(url)

    def resize(self, width, height):
        screen = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)

    def pass_time(self, seconds):
        self.execute_script(f"window.clock_ms += {1000 * seconds}")

    def value(self, expression):
        return self.execute_script(f"return {expression}")

    def text(self, selector):
        script = "return document.querySelector(arguments[0]).innerText"
        return " ".join(self.execute_script(script, selector).split())

    def count(self, selector):
        return len(self.find_elements("css selector", selector))

    def until(self, condition):
        WebDriverWait(self, PATIENCE_S, 0.1).until(lambda _: condition())

    def settle(self):
        """Wait out the frames in which the page fits itself to its window."""
        self.execute_async_script(
            "const next = (n) => n ? requestAnimationFrame(() => next(n - 1)) : arguments[0]();"
            "next(4)"
        )


@contextmanager
def serving(respond):
    """The address of a server that answers with `respond(path)`, or not at all for None."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            if answer := respond(self.path):
                self.send_response(200)
                self.send_header("Content-Type", answer[0])
                self.end_headers()
                self.wfile.write(answer[1])

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/"
        finally:
            server.shutdown()
