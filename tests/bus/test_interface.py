import pytest

from cellgauge.bus.interface import open_bus
from cellgauge.bus.settings import CanSettings
from cellgauge.errors import InputError
from tests.bus.dbc_text import message


def test_options_and_filters_reach_python_can_and_its_own_config_does_not(monkeypatch):
    monkeypatch.setenv("CAN_CONFIG", '{"receive_own_messages": true}')
    settings = CanSettings(dbc="x", interface="Virtual", options={"preserve_timestamps": True})
    only_2 = [{"can_id": 2, "can_mask": 0x7FF}]
    with open_bus(settings, "a", filters=only_2) as bus, open_bus(settings, "a") as other:
        bus.send(message(2, []))
        other.send(message(1, [], 5.0))
        other.send(message(2, [], 6.0))
        assert bus.recv(5).timestamp == 6.0
        assert bus.recv(0) is None


def test_a_misspelt_interface_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'socketcan'"):
        open_bus(CanSettings(dbc="x", interface="socket_can"), "can0")
