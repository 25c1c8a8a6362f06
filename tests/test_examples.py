"""The example scripts, and their downloads from a server on loopback."""

import importlib
import socket
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

import ncmcmove as nm

EXAMPLES = Path(__file__).parent.parent / "examples"
CONTENT, HASH = b"hello\n", "ce013625030ba8dba906f756967f9e9ca394464a"  # by git hash-object


class Files(BaseHTTPRequestHandler):
    def do_GET(self):
        body = {"/whole": CONTENT, "/cut": CONTENT[:3], "/wrong": b"other\n"}.get(self.path)
        self.send_response(200 if body else 404)
        self.send_header("Content-Length", str(len(CONTENT) if body else 0))
        self.end_headers()
        self.wfile.write(body or b"")

    def log_message(self, *arguments):
        pass


@pytest.fixture
def published(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    module = importlib.import_module("published")
    with HTTPServer(("127.0.0.1", 0), Files) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setattr(module, "SERVER", f"http://127.0.0.1:{server.server_port}")
        yield module
        server.shutdown()


@pytest.mark.parametrize(
    ("path", "message"), [("cut", "cut short"), ("wrong", "published hash"), ("gone", "404")]
)
def test_a_bad_download_is_explained_and_leaves_no_file(published, tmp_path, path, message):
    with pytest.raises(nm.NCMCError, match=message):
        published.download(path, HASH)
    assert not list(tmp_path.rglob("*"))


def test_the_cache_serves_without_a_network_unless_it_is_spoilt(published, monkeypatch):
    path = published.download("whole", HASH)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setattr(published, "SERVER", f"http://127.0.0.1:{deaf.getsockname()[1]}")
        assert published.download("whole", HASH).read_bytes() == CONTENT
        path.write_bytes(b"spoilt")
        with pytest.raises(nm.NCMCError, match=r"Cannot download.*--data"):
            published.download("whole", HASH)


def test_the_hashes_are_those_of_the_published_files(published, data):
    for system in "butene_water", "ptp1b":
        found = [published.git_hash(path.read_bytes()) for path in published.files(system, data)]
        assert found == [expected for _, expected in published.FILES[system]]


@pytest.mark.slow
@pytest.mark.parametrize(("script", "length"), [("t4l_rotation.py", 2)])
def test_a_script_runs_from_another_folder(tmp_path, data, script, length):
    """`make validate` runs them all."""
    command = [sys.executable, EXAMPLES / script, "--quick", "--length", str(length), "--output", "out"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert (result.returncode, "Published:" in result.stdout) == (0, True), result.stderr
    assert (tmp_path / "out" / "report.html").exists()
