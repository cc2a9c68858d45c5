"""The [poll] table."""

from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from cellgauge.settings import Name, Settings

MAX_REQUESTS_PER_S = 10
# OBD's current data and vehicle information, KWP's identification and local data, and UDS's data.
READ_SERVICES = (0x01, 0x09, 0x1A, 0x21, 0x22)
_Id = Annotated[int, Field(ge=0, le=0x1FFF_FFFF)]


def request_bytes(text: str) -> bytes:
    try:
        request = bytes.fromhex(text.lower().replace("0x", ""))
    except ValueError:
        request = b""
    if not 2 <= len(request) <= 7:
        raise ValueError(f'{text!r} is not 2 to 7 bytes in hex. Write it as in "22 01 01"')
    if request[0] not in READ_SERVICES:
        known = ", ".join(f"{service:02X}" for service in READ_SERVICES)
        raise ValueError(
            f"{text!r} is not a read service. Begin with one of {known}, and leave out the length"
        )
    return request


class PollSettings(Settings):
    """Ask the BMS for its readings. Without this table no request is ever sent."""

    request_id: _Id
    """The identifier that the BMS listens on, as in `0x7E4`."""
    answer_id: _Id
    """The identifier that it answers on."""
    requests: dict[str, Annotated[float, Field(gt=0, le=3600)]] = Field(
        min_length=1, max_length=512
    )
    """Each request and its period in seconds: `{ "22 01 01" = 1 }`."""
    channel: Name | None = None
    """The channel to ask on; by default the first in `[can]`."""
    padding: int = Field(default=0, ge=0, le=255)
    """The byte that fills a request's frame."""
    separation_ms: int = Field(default=0, ge=0, le=127)
    """The pause that the BMS is to leave between frames. Raise it if the adapter loses some."""
    rest_a: float = Field(default=1.0, gt=0)
    """A current below this does not show that the vehicle is in use."""
    parked_after_s: float = Field(default=300, ge=1)
    """Polling stops after this long at rest, so that the vehicle can sleep."""
    assume_awake: bool = False
    """Poll at rest and on a silent bus too. Only for a board that is off when the vehicle is."""

    @field_validator("requests")
    @classmethod
    def _only_reads_and_few(cls, requests: dict[str, float]) -> dict[str, float]:
        for text in requests:
            request_bytes(text)
        if (rate := sum(1 / every_s for every_s in requests.values())) > MAX_REQUESTS_PER_S + 1e-9:
            raise ValueError(
                f"these are {rate:.3g} requests a second, and the limit is {MAX_REQUESTS_PER_S}. "
                "Lengthen their periods"
            )
        return requests

    @model_validator(mode="after")
    def _two_ids(self) -> Self:
        if self.request_id == self.answer_id:
            raise ValueError("`request_id` and `answer_id` are the same. Give each its own")
        return self
