"""The demo: a simulated pack on a virtual bus, a broker, the real daemon and a view of it all."""
