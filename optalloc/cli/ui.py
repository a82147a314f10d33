"""The command that opens the page in the browser."""

import signal
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from optalloc.cli.terminal import say


def ui(
    file: Annotated[Path | None, Argument(metavar="[FILE]", help="A parts list or a problem file to open.")] = None,
    port: Annotated[
        int, Option(min=0, max=65535, metavar="N", show_default=False, help="The port to use. By default, a free one.")
    ] = 0,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the address.")] = False,
) -> None:
    """Order spares or design a system in your browser.

    The page runs on this computer alone, and needs no network.
    """
    import webbrowser

    from optalloc.ui.server import served

    # These would otherwise end the process at once, and leave its temporary files behind.
    for name in ("SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda *_: sys.exit(0))
    with served(file, port) as (address, server), suppress(KeyboardInterrupt):
        print(address, flush=True)
        say("Open that address in your browser. Download what you want to keep, and then press Ctrl-C here to end.")
        if not no_browser:
            # A browser that runs in the terminal does not return, and would wait for ever for the page.
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
        server.serve_forever()
