"""The daemon's live page and a replay's report. Neither needs the internet."""

from cellgauge.publish.web.live import LivePage
from cellgauge.publish.web.page import stylesheet
from cellgauge.publish.web.report import Report

__all__ = ["LivePage", "Report", "stylesheet"]
