"""Runs the page on the loopback address until it is told to stop."""

import os
import secrets
import socket
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from werkzeug.serving import BaseWSGIServer, WSGIRequestHandler, make_server

from optalloc.model.errors import InputError
from optalloc.ui.app import Site
from optalloc.ui.guard import LOOPBACK, guarded


class Served(NamedTuple):
    address: str
    server: BaseWSGIServer


class _Quiet(WSGIRequestHandler):
    def log(self, type: str, message: str, *args: object) -> None:
        """A log of requests would bury the address, and would repeat its token."""


@contextmanager
def served(file: Path | None = None, port: int = 0) -> Iterator[Served]:
    """A server that is listening, with `file` open. Its temporary files go when the block ends."""
    with (
        tempfile.TemporaryDirectory(prefix="optalloc-", ignore_cleanup_errors=True) as folder,
        _bound(port) as listener,
    ):
        site, token = Site(Path(folder)), secrets.token_urlsafe(24)
        if file is not None:
            site.open(file)
        port = listener.getsockname()[1]
        application = guarded(site.application(), token)
        server = make_server(LOOPBACK, port, application, threaded=True, request_handler=_Quiet, fd=listener.fileno())
        try:
            yield Served(f"http://{LOOPBACK}:{port}/{token}/", server)
        finally:
            server.server_close()
            site.stop()


def _bound(port: int) -> socket.socket:
    """Werkzeug would end the process, with a message of its own, if it found the port taken."""
    try:
        return socket.create_server((LOOPBACK, port))
    except OSError as error:
        cause = f"port {port} cannot be used ({os.strerror(error.errno or 0).lower()})"
        raise InputError(cause, "Choose another, or leave --port out.", place="--port") from None
