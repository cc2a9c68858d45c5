"""The [mqtt] table, and the credentials and certificates that it points to."""

import os
import ssl
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn, Self

from pydantic import Field, field_validator, model_validator

from cellgauge.errors import InputError, suggestion
from cellgauge.publish.mqtt_messages import PACK_FIELDS
from cellgauge.publish.payloads import CELL_FIELDS
from cellgauge.settings import RelativePath, Settings
from cellgauge.textfile import decode, read_bytes

USERNAME_VARIABLE = "CELLGAUGE_MQTT_USERNAME"
PASSWORD_VARIABLE = "CELLGAUGE_MQTT_PASSWORD"


def _among(known: Sequence[str], fields: tuple[str, ...]) -> tuple[str, ...]:
    for name in fields:
        if name not in known:
            cure = suggestion(name, known) or f" Choose from {', '.join(known)}."
            raise ValueError(f"there is no field '{name}'.{cure}")
    return fields


class PackTopic(Settings):
    every_s: float = Field(default=1, ge=1)
    """The time between messages."""
    fields: tuple[str, ...] = PACK_FIELDS
    """The figures to send: by default all. An empty list turns the topic off."""

    @field_validator("fields")
    @classmethod
    def _known(cls, fields: tuple[str, ...]) -> tuple[str, ...]:
        return _among(PACK_FIELDS, fields)


class CellsTopic(Settings):
    every_s: float = Field(default=1, ge=1)
    """The time between messages."""
    fields: tuple[str, ...] = CELL_FIELDS
    """The figures to send: by default all. An empty list turns the topic off."""

    @field_validator("fields")
    @classmethod
    def _known(cls, fields: tuple[str, ...]) -> tuple[str, ...]:
        return _among(CELL_FIELDS, fields)


class MqttSettings(Settings):
    """The broker to publish to. Without this table MQTT is off."""

    host: str = "127.0.0.1"
    """The broker's name or address."""
    port: int | None = Field(default=None, ge=1, le=65535)
    """By default 1883, or 8883 with TLS."""
    username: str | None = None
    """By default `$CELLGAUGE_MQTT_USERNAME`, if that is set."""
    password_file: RelativePath | None = None
    """A file that holds the password. By default `$CELLGAUGE_MQTT_PASSWORD` is used, if set."""
    tls: bool = False
    """Encrypt, and check the broker's certificate. `ca_file` or `cert_file` also turns it on."""
    ca_file: RelativePath | None = None
    """The PEM certificates to trust, in place of the system's."""
    cert_file: RelativePath | None = None
    """This client's PEM certificate."""
    key_file: RelativePath | None = None
    """Its private key, unless `cert_file` holds that too."""
    metered: bool = False
    """For a SIM card: send on change, within 50 MB a month. Alerts still go at once."""
    home_assistant: bool = False
    """Announce the pack's sensors to Home Assistant."""
    home_assistant_cells: bool = False
    """With `home_assistant`, also announce each cell's sensors."""
    pack: PackTopic = PackTopic()
    cells: CellsTopic = CellsTopic()
    """The keys of `[mqtt.pack]`, for the `cells` topic."""

    # Checked here and not by field, whose messages would quote a URL with its password.
    @model_validator(mode="after")
    def _usable(self) -> Self:
        labels = self.host.removesuffix(".").split(".")
        odd = any(mark in "/@[" or mark.isspace() or not mark.isprintable() for mark in self.host)
        if odd or self.host.count(":") == 1 or not all(0 < len(label) < 64 for label in labels):
            raise ValueError(
                "`host` takes only a name or an address. Use `port`, `tls`, `username` and "
                "`password_file` for the other parts of a URL"
            )
        if self.home_assistant_cells and not self.home_assistant:
            raise ValueError("`home_assistant_cells` needs `home_assistant = true`. Add that")
        if self.key_file and not self.cert_file:
            raise ValueError("`key_file` needs its certificate. Add `cert_file`")
        return self

    def credentials(self) -> tuple[str | None, str | None]:
        username = self.username or os.environ.get(USERNAME_VARIABLE) or None
        password = os.environ.get(PASSWORD_VARIABLE) or None
        if self.password_file:
            password = _password(self.password_file)
        if password and not username:
            raise InputError(
                f"MQTT has a password but no user. Set mqtt.username or ${USERNAME_VARIABLE}."
            )
        return username, password

    def tls_context(self) -> ssl.SSLContext | None:
        if not (self.tls or self.ca_file or self.cert_file):
            return None
        try:
            context = ssl.create_default_context(cadata=_certificates(self.ca_file))
        except (ssl.SSLError, ValueError):
            raise InputError(
                f"{self.ca_file}: no certificate in it. Give mqtt.ca_file one in PEM form."
            ) from None
        if self.cert_file:
            self._identify(context, self.cert_file, self.key_file or self.cert_file)
        return context

    @staticmethod
    def _identify(context: ssl.SSLContext, cert_file: Path, key_file: Path) -> None:
        def encrypted() -> NoReturn:
            raise InputError(f"{key_file}: has a passphrase. Remove it with `openssl pkey`.")

        read_bytes(cert_file, "certificate", 1)  # ssl would not say which of the two is missing
        read_bytes(key_file, "private key", 1)
        try:
            context.load_cert_chain(cert_file, key_file, encrypted)
        except ssl.SSLError:
            raise InputError(
                f"{cert_file} and {key_file}: not a certificate and its key. "
                "Check that they belong together and are in PEM form."
            ) from None


def _password(path: Path) -> str:
    lines = [x for x in decode(read_bytes(path, "password file", 1)).split("\n") if x.strip()]
    if len(lines) != 1 or len(lines[0]) > 16_000:
        raise InputError(f"{path}: put the password alone, on one line.")
    if lines[0] != lines[0].strip():
        raise InputError(
            f"{path}: the password begins or ends with a space. Remove it or, if it belongs "
            f"there, use ${PASSWORD_VARIABLE}."
        )
    return lines[0]


def _certificates(path: Path | None) -> str | None:
    if path is None:
        return None
    # Never empty, which ssl takes to mean the system's. Bundles have accents in their comments.
    return decode(read_bytes(path, "CA file", 16)).encode("ascii", "ignore").decode() + "\n"
