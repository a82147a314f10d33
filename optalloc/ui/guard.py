"""Keeps the page private to the one who has its address.

Any program on the machine can reach a loopback port, and so can any web site that the user has open. The secret token
stops the first. The checks of `Host` and `Origin` stop the second even if the token leaks. The token is the first step
of every path, and not a cookie, since a browser sends a cookie to every port of the same host.
"""

import hmac
from collections.abc import Iterable
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

LOOPBACK = "127.0.0.1"
HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "connect-src 'self'; img-src data:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def guarded(application: WSGIApplication, token: str) -> WSGIApplication:
    """`application` under the path /`token`/. Any other request is refused before its body is read."""

    def answer(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        given, slash, rest = environ.get("PATH_INFO", "").removeprefix("/").partition("/")
        if refusal := _refusal(environ, given, token):
            start_response("403 Forbidden", [("Content-Type", "text/plain; charset=utf-8"), *HEADERS.items()])
            return [refusal.encode()]
        return application({**environ, "SCRIPT_NAME": f"/{token}", "PATH_INFO": slash + rest}, start_response)

    return answer


def _refusal(environ: WSGIEnvironment, given: str, token: str) -> str | None:
    host, port = environ.get("HTTP_HOST"), environ["SERVER_PORT"]
    # A browser leaves out the default port.
    if host not in {name + ("" if port == "80" else f":{port}") for name in (LOOPBACK, "localhost")}:
        return "This page answers only at the address that optalloc ui printed.\n"
    if environ.get("HTTP_ORIGIN", f"http://{host}") != f"http://{host}":
        return "This page takes no requests from other sites.\n"
    if not hmac.compare_digest(given.encode(errors="replace"), token.encode()):
        return "Open the whole address that optalloc ui printed. It is different each time.\n"
    return None
