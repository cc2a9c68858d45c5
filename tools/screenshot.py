"""Takes the README's picture of the live page, on a simulated pack: python -m tools.screenshot

It needs Debian's chromium and chromium-driver.
"""

from cellgauge.assemble import build_decoder, build_gauge
from cellgauge.config import load_config
from cellgauge.lab.simulate import Scenario, SimulatedPack
from cellgauge.lab.simulate.faults import Fault
from cellgauge.publish.web import LivePage
from cellgauge.reference import REFERENCE_CONFIG
from cellgauge.snapshot import Status
from tests.publish.web.browser import Browser, serving
from tests.support import ROOT

WIDTH = 1360
FAULTS = [Fault("resistance", cell=37, size=0.5), Fault("capacity", cell=62, size=0.12)]


def driven(duration_s: float) -> tuple[LivePage, Status]:
    config = load_config(REFERENCE_CONFIG)
    decoder = build_decoder(config)
    gauge, page = build_gauge(config, decoder.layout), LivePage(decoder.layout)
    for batch in SimulatedPack(config).run(Scenario(duration_s=duration_s, faults=FAULTS)):
        for snapshot in gauge.feed(decoder.decode(batch.frames)):
            page.add(snapshot)
    return page, Status(snapshot, 0.1, stale=False)


if __name__ == "__main__":
    page, status = driven(2000.0)
    with serving(lambda path: page.respond(path, status)) as url, Browser() as browser:
        browser.visit(url, WIDTH)
        browser.until(lambda: browser.count("#charts .line"))
        browser.resize(WIDTH, browser.value("document.body.scrollHeight"))
        browser.settle()
        browser.save_screenshot(ROOT / "docs/live-page.png")
