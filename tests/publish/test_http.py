import asyncio
import errno
import gzip
import socket
from unittest.mock import Mock

import pytest

from cellgauge.errors import CellgaugeError, InputError
from cellgauge.publish import http
from cellgauge.publish.http import CannotListenError, MetricsSettings, bind
from tests.daemon.rig import PATIENCE_S, config


@pytest.fixture(autouse=True)
def _no_client_times_out(monkeypatch):
    monkeypatch.setattr(http, "_CLIENT_S", 2 * PATIENCE_S)


def respond(path):
    if path == "/bug":
        raise ZeroDivisionError
    if path == "/long":
        return http.Response.saying("figure " * 1000)
    return {"/": http.Response.saying("hello"), "/big": http.Response("", bytes(2**24))}.get(path)


def serve(scenario, spare_time=lambda: asyncio.sleep(0)):
    async def main():
        listener = http.bind(http.MetricsSettings(listen="127.0.0.1:0"))
        server = asyncio.create_task(http.HttpServer(listener, respond, spare_time).run())
        writers = []

        async def ask(request):
            reader, writer = await asyncio.open_connection(*listener.getsockname())
            writer.write(request)
            writers.append(writer)
            return reader

        try:
            return await asyncio.wait_for(scenario(ask), PATIENCE_S)
        finally:
            server.cancel()
            for writer in writers:
                writer.close()

    return asyncio.run(main())


@pytest.mark.parametrize(
    ("line", "status", "body"),
    [
        (b"GET / HTTP/1.1", 200, b"hello\n"),
        (b"HEAD / HTTP/1.0", 200, b""),
        (b"GET /other HTTP/1.1", 404, b"no such page\n"),
        (b"POST / HTTP/1.1", 405, b"only GET and HEAD\n"),
        (b"GET /\xff HTTP/1.1", 400, b"not HTTP/1\n"),
        (b"GET /bug HTTP/1.1", 500, b"see the log\n"),
    ],
)
def test_requests(line, status, body):
    async def scenario(ask):
        return await (await ask(line + b"\r\nHost: x\r\n\r\n")).read()

    head, _, rest = serve(scenario).partition(b"\r\n\r\n")
    assert (int(head.split()[1]), rest) == (status, body)


@pytest.mark.parametrize(
    ("header", "compressed"),
    [
        (b"Accept-Encoding: gzip", True),
        (b"accept-encoding: br, GZIP ; q=0.5 , zstd", True),
        (b"Accept-Encoding: gzip;q=0.0, identity", False),
        (b"Accept-Encoding: identity", False),
        (b"User-Agent: gzip", False),
    ],
)
def test_gzip_only_when_asked(header, compressed):
    async def scenario(ask):
        return await (await ask(b"GET /long HTTP/1.1\r\n" + header + b"\r\n\r\n")).read()

    head, _, body = serve(scenario).partition(b"\r\n\r\n")
    assert (b"Content-Encoding: gzip" in head) == compressed
    assert f"Content-Length: {len(body)}\r".encode() in head
    assert (gzip.decompress(body) if compressed else body) == respond("/long").body


def test_idle_slow_and_endless_clients_lock_nobody_out(caplog):
    async def scenario(ask):
        await ask(b"GET /big HTTP/1.1\r\n\r\n")  # and never reads it
        await ask(b"GET /" + bytes(100_000))
        idlers = [await ask(b"GET") for _ in range(2 * http.MAX_CLIENTS)]
        answer = await (await ask(b"GET / HTTP/1.1\r\n\r\n")).read()
        oldest = (idler.read() for idler in idlers[: http.MAX_CLIENTS])
        await asyncio.gather(*oldest, return_exceptions=True)  # ends once all are dismissed
        return answer

    assert serve(scenario).endswith(b"hello\n")
    assert not caplog.messages


def test_no_answer_is_made_before_there_is_time():
    asked, spare = asyncio.Event(), asyncio.Event()

    async def spare_time():
        asked.set()
        await spare.wait()

    async def scenario(ask):
        answer = asyncio.create_task((await ask(b"GET / HTTP/1.1\r\n\r\n")).read())
        await asked.wait()
        assert not answer.done()
        spare.set()
        return await answer

    assert serve(scenario, spare_time).endswith(b"hello\n")


def test_a_taken_port_and_a_bad_address_say_what_to_do(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        settings = config(tmp_path, port=taken.getsockname()[1]).metrics
        with pytest.raises(CellgaugeError, match=r"already in use\. Stop any other"):
            http.bind(settings)
    with pytest.raises(InputError, match="give an address and a port"):
        config(tmp_path, port=99_999)


@pytest.mark.parametrize(
    ("code", "cure"), [(errno.EADDRINUSE, "Stop any other"), (errno.EADDRNOTAVAIL, "0.0.0.0")]
)
def test_an_address_that_is_taken_or_absent_has_its_own_cure(monkeypatch, code, cure):
    monkeypatch.setattr("socket.create_server", Mock(side_effect=OSError(code, "Refused")))
    with pytest.raises(CannotListenError, match=cure):
        bind(MetricsSettings())
