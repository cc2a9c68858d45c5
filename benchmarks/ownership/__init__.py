"""Seeded months of owning a pack, with their mishaps. See __main__.py."""
