"""A simulated Kona BMS. Its side of ISO-TP is can-isotp's, so that ours meets an outside one."""

import struct
import threading
import time
from collections import Counter
from contextlib import contextmanager

import can
import isotp

ASK, ANSWER, BROADCAST = 0x7E4, 0x7EC, 0x595
CELLS_V = [0.02 * (180 + cell % 7) for cell in range(98)]
CONFIG = """
[pack]
name = "kona"
cell = "generic-nmc"
capacity_ah = 180
[metrics]
listen = "127.0.0.1:0"
[can]
vehicle = "hyundai-kona"
"""


def segments(payload, **parameters):
    """The frames in which can-isotp sends a payload."""
    frames, incoming = [], []
    layer = isotp.TransportLayerLogic(
        rxfn=lambda _: incoming.pop() if incoming else None,
        txfn=lambda frame: frames.append(bytes(frame.data)),
        address=isotp.Address(txid=ANSWER, rxid=ASK),
        params={"tx_padding": 0xAA, "rx_flowcontrol_timeout": 10**6} | parameters,
    )
    layer.send(payload)
    layer.process()
    incoming.append(isotp.CanMessage(ASK, 3, b"\x30\0\0"))
    while layer.transmitting():
        layer.process()
    return frames


def kona_answer(request, discharge_a=12.5):
    part, cells = request[2], bytes(round(voltage_v / 0.02) for voltage_v in CELLS_V)
    payload = bytearray(b"\x62" + request[1:]).ljust({1: 62, 5: 46}.get(part, 39), b"\0")
    if part == 1:
        readings = round(10 * discharge_a), round(10 * sum(CELLS_V)), 22, 20
        struct.pack_into(">hHbb", payload, 13, *readings)
    elif part == 5:
        payload[37:39] = cells[96:]
    else:
        payload[7:39] = cells[32 * (part - 2) :][:32]
    return bytes(payload)


class Bms:
    def __init__(self, bus):
        self.awake, self.refusing, self.frames_to_lose = True, False, 0
        self.heard = Counter()  # every frame from anyone else, by identifier
        self.broadcasts = 0
        self._bus = bus
        address = isotp.Address(txid=ANSWER, rxid=ASK)
        parameters = {"tx_padding": 0xAA, "rx_flowcontrol_timeout": 10_000}
        self._layer = isotp.TransportLayerLogic(
            self._receive, self._send, address, None, parameters
        )

    def serve(self, stopping):
        broadcast_s = 0.0
        while not stopping.wait(0.01):
            self._layer.process()
            if self.awake and time.monotonic() > broadcast_s + 0.1:
                broadcast_s = time.monotonic()
                self._send(isotp.CanMessage(BROADCAST, 8, bytes(8)))
                self.broadcasts += 1
            if request := self._layer.recv():
                self._layer.stop_sending()
                self._layer.send(b"\x7f\x22\x22" if self.refusing else kona_answer(request))

    def _receive(self, _):
        if message := self._bus.recv(0):
            self.heard[message.arbitration_id] += 1
            if self.awake:
                return isotp.CanMessage(message.arbitration_id, message.dlc, message.data)
        return None

    def _send(self, frame):
        if self.frames_to_lose and frame.data[0] == 0x23:
            self.frames_to_lose -= 1
        else:
            self._bus.send(can.Message(0, frame.arbitration_id, False, data=frame.data))


@contextmanager
def simulated_bms(channel, interface):
    stopping = threading.Event()
    with can.Bus(channel, interface, ignore_config=True) as bus:
        thread = threading.Thread(target=(bms := Bms(bus)).serve, args=[stopping])
        thread.start()
        try:
            yield bms
        finally:
            stopping.set()
            thread.join()
