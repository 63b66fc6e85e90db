"""``report.html`` for one night, and its summary for a terminal."""

from apnealab.reports.night.report import render_night, summarise

__all__ = ["render_night", "summarise"]
