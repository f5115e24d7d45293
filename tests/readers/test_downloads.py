import hashlib
import os
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

import roughstats as rs
from roughstats.readers import downloads
from roughstats.readers.downloads import Remote, fetch

CONTENT = bytes(range(256)) * 1000


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        if self.server.refusals:
            status, wait = self.server.refusals.pop(0)
            self.send_response(status)
            if wait is not None:
                self.send_header("Retry-After", wait)
            self.end_headers()
            return
        self.send_response(200)
        self.send_header("Content-Length", str(len(self.server.content)))
        self.end_headers()
        self.wfile.write(self.server.content[: self.server.cut])

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("ROUGHSTATS_DATA", str(tmp_path))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as running:
        running.requests, running.content, running.cut = 0, CONTENT, None
        running.refusals, running.waits = [], []
        monkeypatch.setattr(downloads, "sleep", running.waits.append, raising=False)
        url = f"http://127.0.0.1:{running.server_port}/file"
        running.remote = Remote("file.bin", url, hashlib.sha256(CONTENT).hexdigest())
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        yield running
        running.shutdown()


def test_downloads_once(server):
    assert fetch(server.remote).read_bytes() == fetch(server.remote).read_bytes() == CONTENT
    assert server.requests == 1


@pytest.mark.parametrize("umask, mode", [(0o022, 0o644), (0o002, 0o664), (0o077, 0o600)])
def test_a_download_is_as_readable_as_the_users_other_files(server, umask, mode):
    before = os.umask(umask)
    try:
        assert fetch(server.remote).stat().st_mode & 0o777 == mode
    finally:
        os.umask(before)


def test_a_busy_server_is_asked_again_when_it_says(server):
    server.refusals = [(429, "7"), (503, None), (429, "Wed, 21 Oct 2015 07:28:00 GMT"), (502, "soon")]
    assert fetch(server.remote).read_bytes() == CONTENT
    assert server.waits == [7, 2, 0, 8]


@pytest.mark.parametrize(
    "refusals, requests, reason",
    [([(429, None)] * 9, 5, "429"), ([(429, "3600")], 1, "429.*3,600 seconds"), ([(404, None)], 1, "404")],
)
def test_a_refusal_that_lasts_is_explained(server, tmp_path, refusals, requests, reason):
    server.refusals = refusals
    with pytest.raises(rs.DownloadError, match=f"answered {reason}"):
        fetch(server.remote)
    assert (server.requests, list(tmp_path.iterdir())) == (requests, [])


def test_cut_download_leaves_nothing_and_can_be_retried(server, tmp_path):
    server.cut = 100_000
    with pytest.raises(rs.DownloadError):
        fetch(server.remote)
    assert not list(tmp_path.iterdir())
    server.cut = None
    assert fetch(server.remote).read_bytes() == CONTENT


def test_wrong_checksum_leaves_nothing(server, tmp_path):
    server.content = CONTENT[::-1]
    with pytest.raises(rs.DownloadError, match="wrong checksum, and was discarded"):
        fetch(server.remote)
    assert not list(tmp_path.iterdir())


def test_other_file_in_the_cache_is_kept(server, tmp_path):
    (tmp_path / "file.bin").write_text("mine")
    with pytest.raises(rs.DownloadError, match="Move or delete that file"):
        fetch(server.remote)
    assert (tmp_path / "file.bin").read_text() == "mine"


def test_offline_says_which_file_to_put_where(server, tmp_path):
    server.shutdown()
    server.server_close()
    with pytest.raises(rs.DownloadError) as raised:
        fetch(server.remote)
    assert f"Download {server.remote.url} yourself and save it as {tmp_path / 'file.bin'}" in str(
        raised.value
    )


def test_oxford_man_through_a_download(shared, server, monkeypatch):
    server.content = (shared / "data" / "rv_list.rds").read_bytes()
    monkeypatch.setattr(rs.datasets, "_OXFORD_MAN", replace(rs.datasets._OXFORD_MAN, url=server.remote.url))
    panel = rs.datasets.oxford_man()
    assert (server.requests, panel.shape[1]) == (1, 31)
    assert panel.count().sum() == 160_044 - 4  # four kernels are negative
    assert (str(panel.index[0].date()), str(panel.index[-1].date())) == ("2000-01-03", "2022-06-28")
