"""One connection to a broker, and why it failed in words that name the cure."""

import asyncio
import logging
import socket
import ssl
from typing import Any

import aiomqtt

# What waits in the socket for a slow link is old on arrival, so let little wait.
_SOCKET_OPTIONS = [(socket.SOL_SOCKET, socket.SO_SNDBUF, 16_384)]
# OpenSSL's X509_V_ERR codes for what only VERIFY_X509_STRICT refuses.
_STRICT_CODES = range(80, 94)
_REFUSALS = ("CERTIFICATE", "UNKNOWN_CA", "HANDSHAKE_FAILURE", "DECRYPT_ERROR", "ACCESS_DENIED")
_CLIENT_CURE = "Give `cert_file` and `key_file`, in date and signed by a CA that the broker trusts"


class _SocketErrors(logging.Logger):
    """paho tells a socket's error only to its logger, which would repeat a fault at each try."""

    latest: OSError | None = None

    def handle(self, record: logging.LogRecord) -> None:
        errors = [each for each in record.args or () if isinstance(each, OSError)]
        self.latest = errors[0] if errors else self.latest


class _HungUpError(aiomqtt.MqttError):
    """The broker closed the connection without an answer."""


def _acknowledge(future: asyncio.Future[None]) -> None:
    """A connection may fail while nothing awaits it, and asyncio would then log a traceback."""
    if not future.cancelled():
        future.exception()


class Client(aiomqtt.Client):
    def __init__(self, host: str, port: int, **options: Any) -> None:
        self._errors = _SocketErrors("mqtt", logging.ERROR)
        self._uses_tls = options.get("tls_context") is not None
        super().__init__(host, port, logger=self._errors, socket_options=_SOCKET_OPTIONS, **options)
        self._disconnected.add_done_callback(_acknowledge)

    def _on_disconnect(self, *arguments: Any, **options: Any) -> None:
        # aiomqtt would wait out its timeout. In TLS 1.3 a client's certificate is refused so:
        # after the handshake, and before the broker's first answer.
        if not self._connected.done():
            self._connected.set_exception(_HungUpError())
        super()._on_disconnect(*arguments, **options)

    def explain(self, error: aiomqtt.MqttError) -> str:
        cause = self._errors.latest or error.__context__
        if isinstance(cause, ssl.SSLCertVerificationError) and cause.verify_code in _STRICT_CODES:
            return (
                f"a certificate fails the strict X.509 check of Python 3.13 and later "
                f"({cause.verify_message}). Issue the CA's certificate again from the same key, "
                "with `-addext keyUsage=critical,keyCertSign,cRLSign`, as docs/mqtt.md shows"
            )
        alert = getattr(cause, "reason", None) or ""
        if "_ALERT_" in alert and any(word in alert for word in _REFUSALS):
            name = alert.partition("_ALERT_")[2].lower().replace("_", " ")
            return f"it refused this client's certificate ({name}). {_CLIENT_CURE}"
        if isinstance(error, _HungUpError) and self._uses_tls:
            return f"it hung up, as it would to refuse this client's certificate. {_CLIENT_CURE}"
        if isinstance(error, _HungUpError):
            return "it hung up without an answer. If this port needs TLS, set `tls` or `ca_file`"
        return str(error.__cause__ or error).rstrip(".")


def was_refused(error: aiomqtt.MqttError) -> bool:
    """Whether the broker was reached, so that the try cost a handshake."""
    refusals = _HungUpError, aiomqtt.exceptions.MqttConnectError, ssl.SSLError
    return isinstance(error, refusals) or isinstance(error.__context__, refusals)
