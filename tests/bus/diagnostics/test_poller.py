"""The poller against a scripted vehicle, with no I/O and no clock."""

import math
from collections import deque
from functools import cache
from itertools import pairwise

import pytest
from pydantic import ValidationError

from cellgauge.bus.diagnostics.poller import Poller
from cellgauge.bus.diagnostics.settings import PollSettings
from tests.bus.diagnostics.bms import segments

ASK, ANSWER = 0x7E4, 0x7EC
CURRENT, CELLS = bytes.fromhex("220101"), bytes.fromhex("220102")
STEP_S = 0.02


def settings(**changes):
    table = {"request_id": ASK, "answer_id": ANSWER, "requests": {"22 01 01": 1, "22 01 02": 5}}
    return PollSettings(**table | changes)


@cache
def answer(request):
    return segments(b"\x62" + request[1:] + bytes(30))


class Vehicle:
    """It broadcasts while it is on. Once off, it sleeps when left alone for `timer_s`."""

    def __init__(self, reply=answer, timer_s=0.0, **changes):
        self.poller = Poller(settings(**changes), 0.0)
        self.reply, self.timer_s = reply, timer_s
        self.on, self.current_a, self.broadcasts_current = True, -20.0, False
        self.now_s, self.awake_until_s = 0.0, -math.inf
        self.asked, self.sent = [], []
        self._to_send, self._held = deque(), []

    def run(self, duration_s, step_s=STEP_S):
        """The times of the requests meanwhile."""
        before, end_s = len(self.asked), self.now_s + duration_s
        while self.now_s < end_s:
            self.now_s += step_s
            if self.on:
                self.awake_until_s = self.now_s + self.timer_s
            if self.now_s <= self.awake_until_s:
                self.poller.hear(self.now_s, 0x100, bytes(8))
                if self.broadcasts_current:
                    self.poller.hear_current(self.now_s, self.current_a)
            while self._to_send:
                self.poller.hear(self.now_s, ANSWER, self._to_send.popleft())
            if message := self.poller.due(self.now_s):
                self._receive(message)
        return [time_s for time_s, _ in self.asked[before:]]

    def times_s(self, request):
        return [time_s for time_s, asked in self.asked if asked == request]

    def _receive(self, message):
        assert (message.arbitration_id, message.is_extended_id) == (ASK, False)
        self.sent.append(data := bytes(message.data))
        self.awake_until_s = self.now_s + self.timer_s
        if data[0] == 0x30:
            self._to_send += self._held
            self.poller.hear_current(self.now_s, self.current_a)
        else:
            self.asked.append((self.now_s, request := data[1 : 1 + data[0]]))
            frames = self.reply(request)
            self._to_send += frames[:1]
            self._held = frames[1:]


def gaps_s(times_s):
    return [round(later - earlier) for earlier, later in pairwise(times_s)]


def test_each_request_is_made_at_its_period_with_flow_control():
    vehicle = Vehicle(padding=0x55, separation_ms=5)
    vehicle.run(30)
    assert [frame.hex() for frame in vehicle.sent[:2]] == ["0322010155555555", "3000055555555555"]
    assert set(gaps_s(vehicle.times_s(CURRENT))) == {1}
    assert gaps_s(vehicle.times_s(CELLS)) == [5] * 5
    assert vehicle.poller.counts["poll_answered"] >= len(vehicle.asked) - 1
    assert not vehicle.poller.problem(vehicle.now_s)


def test_requests_that_fall_due_together_are_spread_out():
    vehicle = Vehicle(requests={f"22 02 {n:02X}": 10 for n in range(96)})
    times_s = vehicle.run(30)
    assert min(later - earlier for earlier, later in pairwise(times_s)) > 0.099
    assert len({request for _, request in vehicle.asked}) == 96


@pytest.mark.parametrize("lost", [0, 2, -1])
def test_one_lost_frame_costs_one_answer(lost):
    def reply(request):
        frames = list(answer(request))
        if len(vehicle.asked) == 4:
            del frames[lost]
        return frames

    vehicle = Vehicle(reply)
    assert max(gaps_s(vehicle.run(20))) == 1
    assert vehicle.poller.counts["poll_lost"] == 1


def test_a_refused_request_backs_off_alone_and_recovers():
    refusal = segments(bytes.fromhex("7f2222"))
    vehicle = Vehicle(lambda request: refusal if request == CELLS else answer(request))
    vehicle.run(400, 0.05)
    assert gaps_s(vehicle.times_s(CELLS)) == [10, 20, 40, 80, 120, 120]
    assert len(vehicle.times_s(CURRENT)) > 370
    problem = vehicle.poller.problem(vehicle.now_s)
    assert "22 01 02, the BMS refuses (conditions not correct)" in problem
    vehicle.reply = answer
    vehicle.run(130, 0.05)
    assert gaps_s(vehicle.times_s(CELLS))[-1] == 5
    assert not vehicle.poller.problem(vehicle.now_s)


def test_a_silent_bms_is_asked_ever_less_often():
    vehicle = Vehicle(lambda _: [], requests={"22 01 01": 1})
    assert gaps_s(vehicle.run(70)) == [1, 2, 4, 8, 16, 32]
    assert "is silent" in vehicle.poller.problem(vehicle.now_s)


def test_an_answer_that_is_pending_is_waited_for():
    vehicle = Vehicle(lambda _: segments(bytes.fromhex("7f2278")))
    assert len(vehicle.run(5)) == 1
    vehicle.poller.hear(vehicle.now_s, ANSWER, answer(CURRENT)[0])
    assert vehicle.poller.due(vehicle.now_s).data[0] == 0x30


@pytest.mark.parametrize(
    ("can_id", "frame"),
    [(ASK, "0322010600000000"), (0x7DF, "0201000000000000"), (ANSWER, "101b620106000000")],
)
def test_it_gives_way_to_another_tester(can_id, frame):
    vehicle = Vehicle()
    vehicle.run(3.5)
    before = len(vehicle.sent)
    for _ in range(3):
        vehicle.poller.hear(vehicle.now_s, can_id, bytes.fromhex(frame))
        vehicle.run(9)
    assert len(vehicle.sent) == before  # not even flow control
    assert "another tester" in vehicle.poller.problem(vehicle.now_s)
    assert vehicle.run(2)


def test_an_adapters_echo_is_no_other_tester():
    vehicle = Vehicle()
    while not vehicle.sent:
        vehicle.run(STEP_S)
    vehicle.poller.hear(vehicle.now_s + 0.001, ASK, vehicle.sent[0])
    assert len(vehicle.run(5)) >= 5


@pytest.mark.parametrize("assume_awake", [False, True])
def test_a_silent_bus_is_asked_only_on_the_users_word(assume_awake):
    vehicle = Vehicle(assume_awake=assume_awake)
    vehicle.on, vehicle.current_a = False, 0.0
    vehicle.run(400, 0.1)
    assert bool(vehicle.run(5)) == bool(vehicle.sent) == assume_awake


@pytest.mark.parametrize("broadcasts_current", [False, True])
@pytest.mark.parametrize("timer_s", [2, 60, 1000])
def test_a_parked_vehicle_that_requests_would_keep_awake_falls_asleep(timer_s, broadcasts_current):
    vehicle = Vehicle(timer_s=timer_s)
    vehicle.broadcasts_current = broadcasts_current
    assert vehicle.run(400, 0.25)[-1] > 395  # on the move, it goes on past `parked_after_s`
    vehicle.on, vehicle.current_a = False, 0.2
    last_s = vehicle.run(4000, 0.25)[-1] - 400
    assert vehicle.awake_until_s < vehicle.now_s - 1500
    assert last_s < (1300 if timer_s > 300 and not broadcasts_current else 301)
    assert not vehicle.poller.problem(vehicle.now_s)
    vehicle.on = True
    assert vehicle.run(1)


@pytest.mark.parametrize(("broadcasts_current", "delay_s"), [(True, 1), (False, 210)])
def test_driving_off_after_a_long_stand_is_noticed(broadcasts_current, delay_s):
    vehicle = Vehicle()
    vehicle.current_a, vehicle.broadcasts_current = 0.0, broadcasts_current
    assert vehicle.run(400, 0.25)[-1] < 301
    vehicle.current_a = -50.0
    times_s = vehicle.run(600, 0.25)
    assert times_s[0] < 400 + delay_s
    assert max(gaps_s(times_s)) == 1 < len(times_s) / 300


@pytest.mark.parametrize(
    ("requests", "cause"),
    [
        *(({request: 1}, "not a read service") for request in ("10 03", "11 01", "2E 01 01 00")),
        ({"03 22 01 01": 1}, "leave out the length"),
        ({"22 1 1": 1}, "in hex"),
        ({"22 01 01": 0.1, "22 01 02": 1}, "11 requests a second"),
    ],
)
def test_only_reads_at_a_modest_rate_can_be_configured(requests, cause):
    with pytest.raises(ValidationError, match=cause):
        settings(requests=requests)
