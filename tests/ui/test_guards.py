"""The page is private, on a server that each test starts for itself."""

import html
import http.client
import io
import os
import re
import signal
import socket
import subprocess
import sys
import threading
from urllib.parse import urlsplit

import pytest
from werkzeug.datastructures import FileStorage
from werkzeug.test import encode_multipart

from optalloc.model.errors import InputError
from optalloc.ui import app, files
from optalloc.ui.server import served

SECRET = "Subsystem,Part,Reliability,Cost\nclassified,A,0.9,1\n"


class Client:
    def __init__(self, address):
        self.address = urlsplit(address)

    def ask(self, path, headers=(), body=None, token=None):
        connection = http.client.HTTPConnection("127.0.0.1", self.address.port, timeout=120)
        start = self.address.path if token is None else token
        connection.request("GET" if body is None else "POST", start + path, body, dict(headers))
        reply = connection.getresponse()
        return reply.status, html.unescape(reply.read().decode(errors="replace"))

    def post(self, path, name="[]", value="", **uploads):
        sent = [FileStorage(io.BytesIO(text.encode()), file) for file, text in uploads.items()]
        boundary, body = encode_multipart({"name": name, "value": value, "file": sent})
        return self.ask(path, {"Content-Type": f"multipart/form-data; boundary={boundary}"}, body)


@pytest.fixture
def client(tmp_path, monkeypatch):
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "temporary"))
    with served() as (address, server):
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield Client(address)
        server.shutdown()
    assert os.listdir(tmp_path / "temporary") == []


@pytest.mark.parametrize("path", ["", "spares", "system", "assets/ui.js", "system/files/problem.toml"])
def test_every_page_needs_the_token_and_its_own_host_and_origin(client, path):
    client.post("system/blank")
    port = client.address.port
    assert client.ask(path)[0] == client.ask(path, {"Origin": f"http://127.0.0.1:{port}"})[0] == 200
    for token in ("/", "//", client.address.path[:-2] + "/", "/%C3%A9/"):
        assert client.ask(path, token=token)[0] == 403
    for host in ("example.test", f"example.test:{port}", "127.0.0.1", f"127.0.0.1:{port}.example.test"):
        assert client.ask(path, {"Host": host})[0] == 403
    for origin in ("null", "http://example.test", f"http://127.0.0.1:{port + 1}"):
        assert client.ask(path, {"Origin": origin})[0] == 403


def test_a_refused_call_changes_nothing(client):
    assert client.ask("system/blank", body=b"", token="/")[0] == 403
    assert client.ask("system/blank", {"Origin": "http://example.test"}, b"")[0] == 403
    assert client.ask("system/blank")[0] == 405
    assert "Start from an example" in client.ask("system")[1]


def test_it_listens_on_the_loopback_address_and_names_a_port_that_is_taken():
    with served() as (_, server):
        host, port = server.socket.getsockname()
        assert host == "127.0.0.1"
        with pytest.raises(InputError, match=f"port {port} cannot be used"), served(port=port):
            pass


@pytest.mark.parametrize(
    "line",
    [
        "parts_file = '{}'",
        "demand_file = '{}'",
        "fault_tree = '{}'",
        "parts_file = 'own.csv'\nsites_file = '{}'",
        "parts_file = {{ path = 'own.csv', join = '{}' }}",
        "parts_file = {{ path = 'own.csv', history = '{}' }}",
        "parts_file = {{ path = 'own.csv', reading = '{}' }}",
    ],
)
def test_an_uploaded_problem_can_name_only_uploaded_files(client, tmp_path, line):
    (tmp_path / "secret.csv").write_text(SECRET)
    own = {"own.csv": SECRET.replace("classified", "ours")}
    for path in (tmp_path / "secret.csv", "../../../secret.csv", "..\\..\\..\\secret.csv", tmp_path / "missing.csv"):
        page = client.post("system/upload", **{"p.toml": line.format(path)}, **own)[1]
        assert "is not one of the files that were added" in page and "classified" not in page
    assert "ours" in client.post("system/upload", **{"p.toml": "parts_file = 'own.csv'"})[1]


def test_a_problem_from_the_command_line_may_name_files_elsewhere(tmp_path):
    (tmp_path / "inner").mkdir()
    (tmp_path / "parts.csv").write_text(SECRET)
    (tmp_path / "inner" / "p.toml").write_text("parts_file = '../parts.csv'")
    (tmp_path / "work").mkdir()
    site = app.Site(tmp_path / "work")
    site.open(tmp_path / "inner" / "p.toml")
    assert site.system.problem.subsystems[0].name == "classified"


def test_an_upload_stays_in_its_folder(client, tmp_path):
    client.post("spares/upload", '["parts"]', **{"../../../escaped.csv": SECRET})
    assert [path.relative_to(tmp_path).parts[0] for path in tmp_path.rglob("escaped.csv")] == ["temporary"]
    assert client.ask("spares/files/..%2Fescaped.csv")[0] == client.ask("assets/app.py")[0] == 404


def test_uploads_have_the_limits_of_the_library(client, tmp_path):
    headers = {"Content-Type": "multipart/form-data; boundary=x", "Content-Length": str(app._LARGEST_REQUEST + 1)}
    status, page = client.ask("spares/upload", headers, b"")
    assert status == 413 and "larger than the limit of 50 MB" in page
    with (tmp_path / "large.csv").open("w+b") as large, pytest.raises(InputError, match="limit of 50 MB"):
        large.truncate(files.MAX_BYTES + 1)
        files.Folder(tmp_path).receive("large.csv", large)


def test_a_call_from_a_page_that_is_out_of_date_gets_a_message(client):
    client.post("system/blank")
    for path, name, value in (("system/unpin", "[]", "3"), ("system/dissolve", "[7]", ""), ("spares/unit", "{", "")):
        status, page = client.post(path, name, value)
        assert status == 409 and "no longer fits" in page


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM])
def test_the_command_prints_its_address_and_leaves_no_files(workspace, ending):
    (scratch := workspace / "scratch").mkdir()
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    arguments = [sys.executable, "-m", "optalloc", "ui", "examples/parts.csv", "--no-browser", "--port", str(port)]
    with subprocess.Popen(
        arguments, stdout=subprocess.PIPE, text=True, env=os.environ | {"TMPDIR": str(scratch)}
    ) as run:
        try:
            address = run.stdout.readline()
            assert re.fullmatch(rf"http://127\.0\.0\.1:{port}/[\w-]{{32}}/\n", address)
            assert "parts.csv" in Client(address.strip()).ask("spares")[1]
            assert list(scratch.rglob("parts.csv"))
        finally:
            run.send_signal(ending)
    assert (run.returncode, os.listdir(scratch)) == (0, [])
