"""Alerts that name the failing cell. See docs/alerts.md."""
