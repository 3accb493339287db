"""The download code, against a server on loopback."""

import hashlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from ofe_teach import datasets
from ofe_teach.course._cli import main
from ofe_teach.datasets import _files

CONTENT = b"rate,crop_yield\n0,1\n"


@pytest.fixture
def server(no_data, monkeypatch):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.requests += 1
            if server.status is None:
                return server.finished.wait(5)
            self.send_response(server.status)
            self.send_header("Content-Length", str(len(server.body) + server.cut_short))
            self.end_headers()
            self.wfile.write(server.body)

        def log_message(self, *_):
            pass

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.requests, server.status, server.body, server.cut_short = 0, 200, CONTENT, 0
    server.finished = threading.Event()
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    source = {"url": f"http://127.0.0.1:{server.server_port}/a.csv"}
    source["sha256"] = hashlib.sha256(CONTENT).hexdigest()
    for module in (_files, datasets):
        monkeypatch.setattr(module, "sources", lambda: {"a.csv": source})
    monkeypatch.setattr(_files, "_unreachable", set())
    monkeypatch.delenv("OFE_TEACH_OFFLINE")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yield server
    server.finished.set()
    server.shutdown()
    server.server_close()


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


def test_a_silent_host_is_waited_for_only_once(server, monkeypatch):
    server.status = None
    monkeypatch.setattr(_files, "_TIMEOUT_SECONDS", 0.5)
    for _ in range(2):
        with pytest.raises(datasets.DataUnavailableError, match="cannot be reached"):
            datasets.fetch("a.csv")
    assert server.requests == 1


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
