"""The download code, against a server on loopback."""

import hashlib
import os
import shutil
import socket
import ssl
import subprocess
import tempfile
import threading
import time
import traceback
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import pytest

from ofe_teach import datasets
from ofe_teach.course import check_setup
from ofe_teach.course._cli import main
from ofe_teach.datasets import _download, _files

CONTENT = b"rate,crop_yield\n0,1\n"
NOON = "Thu, 01 Jan 2015 12:00:00 GMT"  # The server's clock, which is far from ours.


@pytest.fixture
def pauses(monkeypatch):
    """The seconds that a download would have slept. Its clock moves on, and nobody waits."""
    slept = []
    clock = SimpleNamespace(**vars(time))
    clock.sleep = slept.append
    clock.time = lambda: time.mktime((2015, 1, 1, 9, 0, 0, 0, 0, -1)) + sum(slept)
    monkeypatch.setattr(_download, "time", clock)
    return slept


@pytest.fixture
def server(no_data, pauses, monkeypatch):
    """Replies with the faults in ``first``, one each, and then as its own attributes say."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.requests += 1
            reply = SimpleNamespace(**vars(server) | (server.first.pop(0) if server.first else {}))
            if reply.status is None:
                return server.finished.wait(5)
            self.send_response_only(reply.status)
            self.send_header("Date", NOON)
            self.send_header("Content-Length", str(len(reply.body) + reply.cut_short))
            if reply.retry_after:
                self.send_header("Retry-After", reply.retry_after)
            self.end_headers()
            self.wfile.write(reply.body)

        do_CONNECT = do_GET  # So that it can play a proxy.

        def log_message(self, *_):
            pass

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.requests, server.status, server.body, server.cut_short = 0, 200, CONTENT, 0
    server.first, server.retry_after = [], None
    server.finished = threading.Event()
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    server.source = {"url": f"http://127.0.0.1:{server.server_port}/a.csv"}
    server.source["sha256"] = hashlib.sha256(CONTENT).hexdigest()
    server.sources = {"a.csv": server.source}
    for module in (_files, datasets):
        monkeypatch.setattr(module, "sources", lambda: server.sources)
    monkeypatch.setattr(_files, "_unreachable", {})
    monkeypatch.setattr(_download, "_not_before", {})
    monkeypatch.delenv("OFE_TEACH_OFFLINE")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yield server
    server.finished.set()
    server.shutdown()
    server.server_close()


@pytest.fixture
def closed_port():
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        yield ours.getsockname()[1]


def failure(name="a.csv"):
    with pytest.raises(datasets.DataUnavailableError) as caught:
        datasets.fetch(name)
    return "".join(traceback.format_exception(caught.value))


def deny_reading(monkeypatch, folder):
    """As the system would, were the tests not sometimes run by root."""
    read_bytes = Path.read_bytes

    def guarded(path):
        if path.parent == folder:
            raise PermissionError(13, "Permission denied", str(path))
        return read_bytes(path)

    monkeypatch.setattr(Path, "read_bytes", guarded)


def test_downloads_once_then_uses_the_cache(server, tmp_path):
    assert datasets.fetch("a.csv") == datasets.fetch("a.csv") == tmp_path / "cache" / "a.csv"
    assert datasets.fetch("a.csv").read_bytes() == CONTENT
    assert server.requests == 1


def test_the_local_folder_comes_before_the_cache(server, monkeypatch, tmp_path):
    datasets.fetch("a.csv")
    (tmp_path / "a.csv").write_bytes(CONTENT)
    monkeypatch.setenv("OFE_TEACH_DATA", str(tmp_path))
    assert datasets.fetch("a.csv") == tmp_path / "a.csv"


def test_the_cache_is_verified_too(server):
    datasets.fetch("a.csv").write_bytes(b"edited")
    with pytest.raises(datasets.CorruptDataError, match="damaged"):
        datasets.fetch("a.csv")


@pytest.mark.parametrize(
    ("fault", "error"),
    [
        ({"body": b"<html>Sign in</html>"}, datasets.CorruptDataError),
        ({"status": 404}, datasets.DataUnavailableError),
        ({"cut_short": 5}, datasets.DataUnavailableError),
    ],
)
def test_a_failed_download_leaves_nothing(server, tmp_path, fault, error):
    vars(server).update(fault)
    with pytest.raises(error, match="a.csv"):
        datasets.fetch("a.csv")
    assert list((tmp_path / "cache").iterdir()) == []


@pytest.mark.parametrize(
    "fault", [{"status": 429}, {"status": 503}, {"status": None}, {"cut_short": 5}]
)
def test_a_passing_fault_is_tried_again_after_a_pause(server, pauses, monkeypatch, fault):
    monkeypatch.setattr(_download, "_READ_SECONDS", 0.3 if None in fault.values() else 20)
    server.first = [fault]
    assert datasets.fetch("a.csv").read_bytes() == CONTENT
    assert pauses[0] >= 1 and server.requests == len(pauses) + 1


@pytest.mark.parametrize(("status", "tries"), [(503, 3), (404, 1), (403, 1)])
def test_only_a_busy_server_is_asked_again(server, status, tries):
    server.status = status
    assert f"answered {status}" in failure()
    assert server.requests == tries


@pytest.mark.parametrize(
    ("status", "retry_after", "seconds"),
    [
        (429, "17", 17),
        (403, "60", 60),
        (503, "Thu, 01 Jan 2015 12:00:42 GMT", 42),
        (503, "Thu Jan  1 12:00:42 2015", 42),
        (503, "Thu, 01 Jan 2015 11:00:00 GMT", 1),
        (503, "soon", 1),
        (503, "-5", 1),
    ],
)
def test_retry_after_is_honoured(server, pauses, status, retry_after, seconds):
    server.first = [{"status": status, "retry_after": retry_after}]
    assert datasets.fetch("a.csv").read_bytes() == CONTENT
    assert sum(pauses) == pytest.approx(seconds) and server.requests == 2


@pytest.mark.parametrize(
    ("retry_after", "advice"),
    [
        ("61", "come back at 09:02"),
        ("Thu, 01 Jan 2015 13:30:00 GMT", "come back at 10:30"),
        ("9" * 400, "more than a day"),
    ],
    ids=["seconds", "date", "absurd"],
)
def test_a_long_wait_is_not_sat_out_nor_cut_short(server, pauses, retry_after, advice):
    server.first = [{"status": 429, "retry_after": retry_after}]
    assert advice in failure() and advice in failure()
    assert server.requests == 1 and pauses == []


def test_a_host_is_asked_again_once_its_time_has_come(server, pauses):
    server.first = [{"status": 429, "retry_after": "3600"}]
    failure()
    pauses.append(3600)
    assert datasets.fetch("a.csv").read_bytes() == CONTENT


def test_a_lesson_waits_for_a_silent_host_only_once(server, monkeypatch):
    server.status = None
    monkeypatch.setattr(_download, "_READ_SECONDS", 0.2)
    for _ in range(2):
        with pytest.warns(datasets.SimulatedDataWarning, match="cannot be reached"):
            assert _files.fetch_or_notify("a field", "a.csv") == []
    assert server.requests == 3


def test_with_no_network_the_stand_in_comes_without_a_pause(server, pauses, closed_port):
    server.source["url"] = f"http://127.0.0.1:{closed_port}/a.csv"
    with pytest.warns(datasets.SimulatedDataWarning, match="cannot be reached.*HTTPS_PROXY"):
        assert _files.fetch_or_notify("a field", "a.csv") == []
    assert pauses == []


def test_the_data_command_goes_on_asking_a_host_that_has_failed(server, capsys):
    server.sources["b.csv"] = server.source
    server.first = [{"cut_short": 5}] * 3
    assert main(["data"]) == 1
    assert "1 of 2" in capsys.readouterr().out


def test_the_data_command_gives_a_cause_once(server, capsys):
    server.sources["b.csv"] = server.source
    server.status = 404
    assert main(["data"]) == 1
    errors = capsys.readouterr().err
    assert errors.count("answered 404") == 1 and "b.csv: the same" in errors


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl, to make a certificate")
def test_an_unknown_certificate_is_named_and_the_remedy_works(server, monkeypatch, tmp_path):
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 1"
    command += " -subj /CN=campus -addext subjectAltName=IP:127.0.0.1 -keyout key -out campus.pem"
    subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "campus.pem", tmp_path / "key")
    server.socket = context.wrap_socket(server.socket, server_side=True)
    server.source["url"] = server.source["url"].replace("http:", "https:")
    assert all(word in failure() for word in ("certificate", "sign-in", "REQUESTS_CA_BUNDLE"))

    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(tmp_path / "mistyped.pem"))
    assert "REQUESTS_CA_BUNDLE" in failure()
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(tmp_path / "campus.pem"))
    assert datasets.fetch("a.csv").read_bytes() == CONTENT


def test_a_network_that_wants_a_sign_in_is_named(server):
    server.status = 511
    assert "sign-in page" in failure()


@pytest.mark.parametrize("scheme", ["http", "https"])
@pytest.mark.parametrize("fault", ["refuses", "is down", "is mistyped"])
def test_a_proxy_is_named_but_never_its_password(server, monkeypatch, closed_port, scheme, fault):
    password = "".join(["hunter", "2"])  # A traceback shows the source.
    server.status = 407
    server.source["url"] = f"{scheme}://127.0.0.1:{closed_port}/a.csv"
    port = {"refuses": server.server_port, "is down": closed_port, "is mistyped": "port"}[fault]
    monkeypatch.delenv("NO_PROXY", raising=False)
    monkeypatch.setenv("no_proxy", "")
    monkeypatch.setenv(f"{scheme}_proxy", f"http://ada:{password}@@127.0.0.1:{port}")
    message = failure()
    assert f"the proxy 127.0.0.1:{port} " in message and "HTTPS_PROXY" in message
    assert password not in message


def test_an_unreadable_copy_is_passed_over_or_else_named(server, monkeypatch, tmp_path):
    monkeypatch.setenv("OFE_TEACH_DATA", str(tmp_path / "shared"))
    deny_reading(monkeypatch, tmp_path / "shared")
    server.first = [{"status": 404}]
    assert f"{tmp_path / 'shared' / 'a.csv'} cannot be read" in failure()
    assert datasets.fetch("a.csv") == tmp_path / "cache" / "a.csv"


def test_an_unreadable_file_is_never_replaced(server, monkeypatch, tmp_path):
    (tmp_path / "a.csv").write_text("mine")
    deny_reading(monkeypatch, tmp_path)
    with pytest.raises(datasets.DataUnavailableError, match="cannot be read"):
        datasets.fetch("a.csv", to=tmp_path)
    assert (tmp_path / "a.csv").read_text() == "mine"


def test_the_set_up_check_gives_the_cause(no_data, monkeypatch, tmp_path, capsys):
    monkeypatch.setenv("OFE_TEACH_DATA", str(tmp_path / "shared"))
    deny_reading(monkeypatch, tmp_path / "shared")
    found = check_setup()["found"]
    assert "SIMULATED" in found["Las Rosas data"] and "no folder" in found["OFE_TEACH_DATA"]
    assert "lasrosas.corn.txt cannot be read (Permission denied)" in capsys.readouterr().out


def test_a_read_only_cache_is_read_and_a_spare_one_written(server, monkeypatch, tmp_path):
    usual = tmp_path / "usual"
    usual.mkdir()
    (usual / "b.csv").write_bytes(CONTENT)
    server.sources["b.csv"] = server.source
    monkeypatch.delenv("OFE_TEACH_CACHE")
    monkeypatch.setattr(_files.pooch, "os_cache", lambda name: usual)
    monkeypatch.setattr(os, "access", lambda path, mode: path != usual)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert datasets.fetch("b.csv") == usual / "b.csv"
    assert datasets.fetch("a.csv").parent.parent.parent == tmp_path
    assert datasets.fetch("a.csv").read_bytes() == CONTENT and server.requests == 1


def test_offline_asks_nobody(server, monkeypatch):
    monkeypatch.setenv("OFE_TEACH_OFFLINE", "1")
    assert main(["data"]) == 1
    assert server.requests == 0


def test_a_cache_that_cannot_be_written_counts_as_unavailable(server, tmp_path):
    (tmp_path / "cache").write_text("a file in the way")
    with pytest.raises(datasets.DataUnavailableError, match="OFE_TEACH_CACHE"):
        datasets.fetch("a.csv")


def test_data_command_fills_a_folder_and_replaces_nothing(server, tmp_path, capsys):
    room = tmp_path / "room"
    assert main(["data"]) == main(["data", "--to", str(room)]) == 0
    assert (room / "a.csv").read_bytes() == CONTENT and server.requests == 1
    (room / "a.csv").write_bytes(b"mine")
    assert main(["data", "--to", str(room)]) == 1
    assert "damaged" in capsys.readouterr().err
    assert (room / "a.csv").read_bytes() == b"mine"
