"""Checks the daemon's MQTT discovery against Home Assistant itself."""
