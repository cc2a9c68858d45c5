"""Learns an unknown cell type in use. See docs/learning.md."""
