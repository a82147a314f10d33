"""The routes: a page for each task, its actions, and its downloads."""

import io
import tempfile
from pathlib import Path
from typing import IO, Any

from flask import Flask, Request, Response, abort, redirect, request, send_file
from werkzeug.exceptions import HTTPException, RequestEntityTooLarge

from optalloc.io.decoding import MAX_BYTES
from optalloc.io.load import is_table
from optalloc.io.tables.grid import LOG_LIMITS
from optalloc.model.errors import InputError
from optalloc.reporting.page import templates
from optalloc.ui.fields import id_of, name_of, place_named
from optalloc.ui.guard import HEADERS
from optalloc.ui.spares import SparesTask
from optalloc.ui.system import SystemTask
from optalloc.ui.task import Edit, Task, Upload

_LARGEST_REQUEST = LOG_LIMITS.size + 1_000_000
_ASSETS = {"report.css": "text/css", "ui.css": "text/css", "ui.js": "text/javascript"}


class Site:
    """All that the user has done is held here, so a reload, or another tab, shows the same."""

    def __init__(self, folder: Path) -> None:
        self.spares, self.system = SparesTask(folder), SystemTask(folder)
        self.tasks: dict[str, Task] = {"spares": self.spares, "system": self.system}
        self._folder = folder
        self._first: str | None = None
        self._templates = templates("optalloc.ui")
        self._templates.globals.update(name_of=name_of, id_of=id_of, tasks=self.tasks)

    def open(self, file: Path) -> None:
        self._first = "spares" if is_table(file) else "system"
        (self.spares if is_table(file) else self.system).open(file)

    def stop(self) -> None:
        for task in self.tasks.values():
            task.forget_answer()

    def application(self) -> Flask:
        app, folder = Flask(__name__, static_folder=None), self._folder

        class Spooled(Request):
            def _get_file_stream(self, *_: Any, **__: Any) -> IO[bytes]:
                return tempfile.TemporaryFile(dir=folder)

        app.request_class = Spooled
        app.config.update(MAX_CONTENT_LENGTH=_LARGEST_REQUEST, MAX_FORM_MEMORY_SIZE=MAX_BYTES, MAX_FORM_PARTS=200)
        app.get("/")(self._home)
        app.get("/assets/<name>")(self._asset)
        app.get("/<any(spares, system):name>")(self._page)
        app.post("/<any(spares, system):name>/<action>")(self._act)
        app.get("/<any(spares, system):name>/files/<file>")(self._download)
        app.after_request(_with_headers)
        return app

    def _home(self) -> Any:
        if self._first is not None:
            return redirect(f"{request.script_root}/{self._first}")
        return self._templates.get_template("home.html.jinja").render(name="", task=None)

    def _asset(self, name: str) -> Response:
        if name not in _ASSETS or self._templates.loader is None:
            abort(404)
        return Response(self._templates.loader.get_source(self._templates, name)[0], mimetype=_ASSETS[name])

    def _page(self, name: str) -> str:
        task = self.tasks[name]
        with task.lock:
            content = task.view() | {"name": name, "task": task, "downloads": list(task.downloads())}
            return self._templates.get_template(f"{name}.html.jinja").render(content)

    def _act(self, name: str, action: str) -> Any:
        task, status = self.tasks[name], 200
        if not hasattr(task, f"on_{action}"):
            abort(404)
        with task.lock:
            try:
                files = [Upload(each.filename or "", each.stream) for each in request.files.getlist("file")]
                text = request.form.get("value", "").replace("\r\n", "\n")
                edit = Edit(place_named(request.form.get("name", "")), text, files)
                task.act(action, edit)
            except RequestEntityTooLarge:
                most = f"{MAX_BYTES // 10**6} MB, or {LOG_LIMITS.size // 10**6} MB for a log"
                task.message, status = f"That is larger than the limit of {most}. Remove what is not needed.", 413
            except HTTPException:
                raise
            except (LookupError, TypeError, ValueError):
                # Another tab has removed what this one still showed.
                task.message, status = "That no longer fits what is on the page, which is now up to date.", 409
        return self._page(name), status

    def _download(self, name: str, file: str) -> Any:
        task = self.tasks[name]
        with task.lock:
            write, folder = task.downloads().get(file), task.folder
        if write is None:
            abort(404)
        try:
            with folder.scratch(file) as path, folder.confined():
                write(path)
                return send_file(io.BytesIO(path.read_bytes()), as_attachment=True, download_name=file)
        except InputError as error:
            task.message = folder.hidden(str(error))
            return redirect(f"{request.script_root}/{name}")


def _with_headers(response: Response) -> Response:
    response.headers.update(HEADERS)
    return response
