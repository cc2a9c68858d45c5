"""pack.toml: each part's settings, gathered."""

from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from cellgauge.bus.diagnostics.settings import PollSettings
from cellgauge.bus.recorder import RecordSettings
from cellgauge.bus.settings import CanSettings
from cellgauge.bus.vehicles import with_vehicle
from cellgauge.cell.settings import PackSettings
from cellgauge.errors import InputError
from cellgauge.estimate.settings import EstimatorSettings
from cellgauge.pack.settings import AlertSettings, LimitSettings
from cellgauge.publish.can import CanOutputSettings
from cellgauge.publish.http import MetricsSettings
from cellgauge.publish.mqtt_settings import MqttSettings
from cellgauge.settings import Settings, read_toml, validate
from cellgauge.signals.settings import SignalsSettings
from cellgauge.state_settings import StateSettings
from cellgauge.strings.settings import StringSettings, require_sound
from cellgauge.table.settings import TableSettings


class Config(Settings):
    version: int = Field(default=1, ge=1, le=1)
    """The version of this file's format."""
    pack: PackSettings
    can: CanSettings | None = None
    table: TableSettings | None = None
    signals: SignalsSettings | None = None
    strings: dict[str, StringSettings] | None = None
    estimator: EstimatorSettings = EstimatorSettings()
    limits: LimitSettings = LimitSettings()
    alerts: AlertSettings = AlertSettings()
    mqtt: MqttSettings | None = None
    metrics: MetricsSettings = MetricsSettings()
    state: StateSettings | None = None
    record: RecordSettings | None = None
    can_output: CanOutputSettings | None = None
    poll: PollSettings | None = None

    @model_validator(mode="before")
    @classmethod
    def _fill_from_vehicle(cls, tables: Any) -> Any:
        return with_vehicle(tables)

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.can and self.table:
            raise ValueError("[can] and [table] are both given. Keep the one that the log needs")
        if not (self.can or self.table):
            raise ValueError(
                "'can' is missing. Add [can] for frames, or [table] for decoded values"
            )
        return self

    @model_validator(mode="after")
    def _has_one_map(self) -> Self:
        if self.strings is None and self.signals is None:
            raise ValueError("'signals' is missing. Add it")
        if self.strings is not None:
            if self.signals:
                raise ValueError("[signals] and [strings] are both given. Make the first a string")
            require_sound(self.strings, self.pack.series)
        return self

    @model_validator(mode="after")
    def _polls_where_it_listens(self) -> Self:
        if self.poll and self.poll.channel not in (None, *self.bus.channel):
            raise ValueError("poll.channel is not one that is listened on. Add it to can.channel")
        return self

    @property
    def bus(self) -> CanSettings:
        """[can], for what cannot do without frames."""
        if self.can is None:
            raise InputError(
                "This needs a CAN bus, and the config has [table] in place of [can]. A table is "
                "for `cellgauge replay FILE` and `cellgauge check --trace FILE`."
            )
        return self.can

    @property
    def mapped(self) -> SignalsSettings:
        """[signals], for what serves one string at a time."""
        if self.signals is None:
            raise InputError("This serves one string only, and the config has [strings].")
        return self.signals

    def each_string(self) -> dict[str, Self]:
        """By name, the config that each string would have alone. An only string's name is empty."""
        return {
            name: self.model_copy(
                update={"pack": own.as_pack(name, self.pack), "signals": own, "strings": None}
            )
            for name, own in (self.strings or {}).items()
        } or {"": self}


def load_config(path: str | Path) -> Config:
    """Read a pack.toml, or raise InputError saying what is wrong with it."""
    return validate(Config, read_toml(Path(path), "config"), Path(path))
