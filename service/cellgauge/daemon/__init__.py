"""The service: its tick loop, its tasks, its faults and its saved state."""
