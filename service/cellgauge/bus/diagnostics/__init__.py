"""A BMS that tells its cells only when asked: its answers put together, and the asking."""
