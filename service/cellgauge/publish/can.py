"""The pack's figures as CAN frames, for the dash and the inverter. The daemon sends them.

A signal with no figure holds its start value. Limits are rounded towards zero, and a limit's cell
is 0 where none sets it. `valid` is 1 while the data is fresh and each figure in the message is
known or has an `unknown_raw`. It stays 1 while a faulty reading holds the limits down. An
identifier that the pack itself uses is refused.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

import can
from can.typechecking import CanFilter
from cantools.database.can import Message, Signal
from pydantic import Field, model_validator

from cellgauge.errors import InputError, suggestion
from cellgauge.publish import can_figures
from cellgauge.publish.can_figures import COUNTER, LIMITS, MAY_BE_UNKNOWN, NAMES, VALID
from cellgauge.reference import REFERENCE_DBC
from cellgauge.settings import RelativePath, Settings
from cellgauge.snapshot import Status

_SLACK_BITS = 1e-6  # so that 90.0 / 0.1 is not rounded down to 899


class Content(Settings):
    """What a signal carries. A bare name stands for `figure`, and a bare number for `value`."""

    figure: str | None = None
    """What the signal carries."""
    value: float | None = None
    """A constant in the signal's own unit, in place of a figure."""
    factor: float | None = None
    """From the figure's unit to the signal's, in place of what the DBC's unit implies."""
    unknown_raw: int | None = None
    """The raw value for an unknown or stale figure."""

    @model_validator(mode="before")
    @classmethod
    def _bare(cls, given: Any) -> Any:
        if isinstance(given, str):
            return {"figure": given}
        return {"value": given} if isinstance(given, int | float) else given

    @model_validator(mode="after")
    def _one_thing(self) -> Self:
        if (self.figure is None) == (self.value is None):
            raise ValueError("give either `figure` or `value`")
        if self.figure is not None and self.figure not in NAMES:
            cure = suggestion(self.figure, NAMES) or " docs/can-output.md lists them."
            raise ValueError(f"there is no such figure.{cure}")
        if self.factor == 0:
            raise ValueError("`factor` would make every value 0. Give the ratio of the units")
        return self


class CanOutputSettings(Settings):
    """Frames to send. Without this table, nothing is ever sent."""

    dbc: RelativePath = Field(default_factory=lambda: REFERENCE_DBC)
    """The DBC of the messages, by default reference.dbc."""
    channel: str | None = Field(default=None, coerce_numbers_to_str=True)
    """The channel to send on. By default the first in [can]."""
    every_s: float = Field(default=1.0, ge=0.01, le=60)
    """Each message's period. The figures change once a second."""
    messages: dict[str, dict[str, Content]] | None = Field(default=None, min_length=1)
    """For each message to send, what its signals carry. By default the Gauge_ messages."""


class CanOutput:
    """Makes frames of `messages`, which come from `settings.dbc`.

    `on_bus` are the messages of the pack's own DBC, and `reads` the decoder's filters.
    """

    def __init__(
        self,
        settings: CanOutputSettings,
        messages: Sequence[Message],
        *,
        on_bus: Sequence[Message],
        reads: Sequence[CanFilter],
        stale_discharge_a: float = 0.0,
    ) -> None:
        self._stale_discharge_a = stale_discharge_a
        # A copy of an earlier reference.dbc lacks the flags of later kinds of alert.
        defined = {signal.name for message in messages for signal in message.signals}
        mapping = settings.messages or {
            name: {
                signal: Content(figure=figure)
                for signal, figure in signals.items()
                if signal in defined or not figure.startswith("alert_")
            }
            for name, signals in can_figures.reference_messages().items()
        }
        by_name = {message.name: message for message in messages}
        self._encoders = []
        for name, contents in mapping.items():
            try:
                if name not in by_name:
                    cure = suggestion(name, by_name) or " Name yours under [can_output.messages]."
                    raise InputError(f"{settings.dbc} has no such message.{cure}")
                _refuse_taken(by_name[name], on_bus, reads)
                self._encoders.append(_Encoder(by_name[name], contents))
            except InputError as error:
                raise InputError(f"can_output.messages.{name}: {error}") from None

    def frames(self, status: Status) -> list[can.Message]:
        """The frames to send now. Each call advances the counters."""
        figures = can_figures.figures(status, self._stale_discharge_a)
        fresh = status.snapshot is not None and not status.stale
        frames = (encoder.frame(figures, fresh) for encoder in self._encoders)
        return [frame for frame in frames if frame is not None]


def _refuse_taken(message: Message, on_bus: Sequence[Message], reads: Sequence[CanFilter]) -> None:
    can_id, extended = message.frame_id, message.is_extended_frame
    cure = "Give it a free identifier in a DBC of your own, and name that in `dbc`."
    for read in reads:
        same_kind = read.get("extended", extended) == extended
        if same_kind and not (can_id ^ read["can_id"]) & read["can_mask"]:
            raise InputError(f"[signals] reads from its identifier, 0x{can_id:X}. {cure}")
    for other in on_bus:
        same_id = (other.frame_id, other.is_extended_frame) == (can_id, extended)
        if same_id and other.name != message.name:
            raise InputError(f"its identifier, 0x{can_id:X}, belongs to {other.name}. {cure}")


class _Encoder:
    def __init__(self, message: Message, contents: Mapping[str, Content]) -> None:
        if message.is_multiplexed():
            raise InputError("it is multiplexed. Choose a plain message.")
        if not contents:
            raise InputError('no signal is given. Add one, as in Soc = "soc".')
        signals = {signal.name: signal for signal in message.signals}
        for name in sorted(contents.keys() - signals.keys()):
            cure = suggestion(name, signals) or f" It has {', '.join(signals)}."
            raise InputError(f"it has no signal '{name}'.{cure}")
        self._message = message
        self._start = {name: signal.raw_initial or 0 for name, signal in signals.items()}
        self._fields = [_Field(signals[name], content) for name, content in contents.items()]
        self._sent = itertools.count()

        carried = {content.figure for content in contents.values()}
        self._has_flag = VALID in carried
        self._has_limit = bool(carried & LIMITS)
        self._unmarked = {
            content.figure
            for content in contents.values()
            if content.figure in MAY_BE_UNKNOWN and content.unknown_raw is None
        }
        if self._has_limit and self._unmarked and not self._has_flag:
            raise InputError(
                f"its limits must go out even while {min(self._unmarked)} is unknown, and the "
                'message cannot say so. Give that signal `unknown_raw`, or map a flag to "valid".'
            )
        self._silent_when_stale = not (
            self._has_flag or self._has_limit or carried & MAY_BE_UNKNOWN
        )

    def frame(self, figures: Mapping[str, float | None], fresh: bool) -> can.Message | None:
        known = all(_is_known(figures[name]) for name in self._unmarked)
        if not (known or self._has_flag) or (self._silent_when_stale and not fresh):
            return None  # the receiver's timeout says what the frame cannot
        values = {**figures, VALID: fresh and known, COUNTER: next(self._sent)}
        raw = self._start | {field.name: field.raw(values) for field in self._fields}
        message = self._message
        is_fd = message.is_fd or message.length > 8
        return can.Message(
            arbitration_id=message.frame_id,
            is_extended_id=message.is_extended_frame,
            is_fd=is_fd,
            is_rx=False,
            data=message.encode(raw, scaling=False, strict=False),
        )


def _is_known(value: float | None) -> bool:
    return value is not None and math.isfinite(value)


class _Field:
    """One signal, and how a figure becomes its raw value."""

    def __init__(self, signal: Signal, content: Content) -> None:
        self.name = signal.name
        self._signal = signal
        self._content = content
        self._scale = signal.scale or 1
        factor = content.factor or can_figures.unit_factor(content.figure or "", signal.unit)
        if factor is None:
            has = f"is in {signal.unit!r}" if signal.unit else "has no unit"
            raise InputError(
                f"'{signal.name}' {has}, so {content.figure} cannot be converted to it. State the "
                f'ratio, as in {{ figure = "{content.figure}", factor = 100 }}.'
            )
        self._factor = factor

        low = -(2 ** (signal.length - 1)) if signal.is_signed else 0
        high = low + 2**signal.length - 1
        self._range: tuple[float, float] = (-3e38, 3e38) if signal.is_float else (low, high)
        self._unknown = signal.raw_initial or 0
        if content.unknown_raw is not None:
            if not low <= content.unknown_raw <= high:
                raise InputError(f"'{signal.name}' holds {low} to {high}. Correct `unknown_raw`.")
            self._unknown = content.unknown_raw
            if not signal.is_float:  # a clamped figure must not read as unknown
                self._range = (low + (self._unknown == low), high - (self._unknown == high))
        if signal.minimum is not None and signal.maximum is not None:
            ends = sorted(self._exact(end) for end in (signal.minimum, signal.maximum))
            if not signal.is_float:
                ends = [math.ceil(ends[0] - _SLACK_BITS), math.floor(ends[1] + _SLACK_BITS)]
            self._range = (self._clamped(ends[0]), self._clamped(ends[1]))

        needed = 0.0 if content.figure in LIMITS else content.value
        if needed is not None and abs(self._clamped(at := self._exact(needed)) - at) > 0.5:
            raise InputError(f"'{signal.name}' cannot hold {needed:g}. Check its range in the DBC.")

    def raw(self, figures: Mapping[str, float | None]) -> float:
        figure = self._content.figure
        value = self._content.value if figure is None else figures[figure]
        if value is None or not math.isfinite(value):
            if figure not in LIMITS:
                return self._unknown
            value = 0.0
        low, high = self._range
        if figure == COUNTER:
            return low + value % (high - low + 1)
        exact = self._clamped(self._exact(value * self._factor))
        if self._signal.is_float:
            return exact
        if figure not in LIMITS:
            return round(exact)
        # A limit is never rounded up.
        above_zero = exact > self._exact(0.0)
        return math.floor(exact + _SLACK_BITS) if above_zero else math.ceil(exact - _SLACK_BITS)

    def _exact(self, value: float) -> float:
        return (value - self._signal.offset) / self._scale

    def _clamped(self, raw: float) -> float:
        return min(max(raw, self._range[0]), self._range[1])
