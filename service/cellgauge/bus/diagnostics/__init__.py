"""A BMS that reports its cells only when asked: its answers put together, and the asking.

One ECU is asked, in classic frames with 11 or 29-bit identifiers. An answer may have 4,095 bytes.
Extended addressing, sessions and security access are not supported.
"""
