"""The task of designing a system: edit a problem, solve it, and compare designs."""

import functools
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import optalloc
from optalloc.io.atomic import write_text
from optalloc.io.decoding import decode, read_bytes
from optalloc.io.examples import example_named, examples, summary
from optalloc.io.load import all_warnings
from optalloc.io.problem_file import toml_of
from optalloc.model.errors import InputError
from optalloc.model.result import Result
from optalloc.model.structure import Structure
from optalloc.present.differences import side_by_side
from optalloc.present.summary import design_table, fewest
from optalloc.present.tables import Table
from optalloc.reporting import sections
from optalloc.reporting.diagram import sketch
from optalloc.ui import connections
from optalloc.ui.connections import Group
from optalloc.ui.document import Document
from optalloc.ui.fields import Field, Place, text_of, value_in
from optalloc.ui.grid import Grid, tables_in, value_typed
from optalloc.ui.solving import Solving, answer_view
from optalloc.ui.task import Edit, Page, Task, files_of

_CARDS_ON_A_PAGE, _MOST_CONNECTED, _MOST_PINNED = 20, 200, 5
_NEW_PART = {"name": "Part A", "mtbf": 10_000, "mttr": 8, "uses": {"cost": 1}}
_BLANK = {
    "format": 1,
    "name": "New system",
    "maximize": "availability",
    "limits": {"cost": 10},
    "subsystem": [{"name": "Subsystem 1", "units": {"min": 1, "max": 3}, "parts": [_NEW_PART]}],
}


class SystemTask(Task):
    title = "Design a system"

    def on_restart(self, edit: Edit) -> None:
        super().on_restart(edit)
        self.document: Document | None = None
        self.name = "problem.toml"
        self.problem: optalloc.Problem | None = None
        self.warnings: list[str] = []
        self.drawn: sections.Section | None = None
        """The diagram of the last problem that was sound, so that it does not vanish in the middle of an edit."""
        self.opened: dict[Place, None] = {}
        self.ticked: set[Place] = set()
        self.as_text = False
        self.picked: tuple[int, Result] | None = None
        self.pinned: list[Result] = []

    # Starting

    def open(self, file: Path) -> None:
        self.on_restart(Edit(()))
        self.folder.copy_problem(file)
        self._open_named(file.name)

    def on_example(self, edit: Edit) -> None:
        self.open(example_named(edit.text if edit.text in _problems() else ""))

    def on_blank(self, edit: Edit) -> None:
        self.on_restart(edit)
        self._change(Document(toml_of(_BLANK)))

    def on_upload(self, edit: Edit) -> None:
        """A problem file opens in place of the present one. Other files are for it to name."""
        names = [self.folder.receive(*upload) for upload in edit.files]
        problems = [name for name in names if name.lower().endswith(".toml") and not self._is_reading(name)]
        trees = [name for name in names if name.lower().endswith(".xml")]
        if problems:
            self._open_named(problems[0])
        elif self.document is not None:
            self._change(self.document)
        elif trees:
            self._change(Document(toml_of({"format": 1, "fault_tree": trees if len(trees) > 1 else trees[0]})))
        else:
            raise InputError("none of these is a problem file", "Add a .toml file, with any tables that it names.")

    def _is_reading(self, name: str) -> bool:
        return "columns" in Document(decode(read_bytes(self.folder.path / name))[0]).keys

    def _open_named(self, name: str) -> None:
        text = decode(read_bytes(self.folder.path / name))[0]
        self.name, self.drawn = name, None
        self.opened.clear()
        self._change(Document(text))

    # Editing

    def _change(self, document: Document) -> None:
        self.forget_answer()
        self.document, self.problem, self.error, self.warnings = document, None, None, []
        self.picked, self.ticked = None, set()
        self.as_text |= document.error is not None
        write_text(self.folder.path / self.name, document.text)
        try:
            with self.folder.confined():
                problem = optalloc.load(self.folder.path / self.name)
            self.drawn = sections.Section("Block diagram", drawing=sketch(problem))
            self.problem, self.warnings = problem, all_warnings(problem)
        except InputError as error:
            self.error = error

    @property
    def _open_document(self) -> Document:
        if self.document is None or self.document.error is not None:
            raise InputError("the problem cannot be edited here yet", "Open one, or mend its text.")
        return self.document

    @contextmanager
    def _connections(self, document: Document | None = None) -> Iterator[Group | None]:
        """The structure to change, where the page can. The problem then becomes `document` with that structure."""
        root, document = self._root(), document or self._open_document
        before = root and root.to_structure()
        yield root
        if root is not None and root.to_structure() != before:
            document = document.with_value(("structure",), root.to_structure())
        self._change(document)

    def _root(self) -> Group | None:
        keys = self._open_document.keys
        names = [str(own.get("name", "")) for own in tables_in(keys.get("subsystem"))]
        if "fault_tree" in keys or ("parts_file" in keys and "structure" not in keys):
            return None
        return Group.of(keys.get("structure"), names)

    def on_text(self, edit: Edit) -> None:
        if self.document is None or edit.text != self.document.text:
            self._change(Document(edit.text))

    def on_view(self, edit: Edit) -> None:
        self.as_text = edit.text == "text" or self.document is None or self.document.error is not None

    def on_edit(self, edit: Edit) -> None:
        place, value = edit.place, value_typed(edit.place, edit.text)
        # An emptied field stays on the page.
        self.opened[(*place[:3], *place[4:]) if len(place) == 5 else place] = None
        is_renaming = len(place) == 3 and place[2] == "name"
        if is_renaming and value in (None, *(own.get("name") for own in self._subsystems())):
            if value != self._open_document.at(place):
                raise InputError("each subsystem needs a name of its own", "Choose another.")
            return
        old = self._open_document.at(place)
        with self._connections(self._open_document.with_value(place, value)) as root:
            if root is not None and is_renaming:
                root.rename(old or "", value)

    def on_aim(self, edit: Edit) -> None:
        sense, _, name = edit.text.partition(" ")
        document = self._open_document
        for key in ("maximize", "minimize"):
            document = document.with_value((key,), name if key == sense else None)
        if name in ("life_cycle_cost", "npv"):
            self.opened |= dict.fromkeys([("economics", "service_life"), ("economics", "discount_rate")])
        self._change(document)

    def on_show(self, edit: Edit) -> None:
        if edit.text:
            self.opened[(*edit.place, edit.text)] = None

    def on_resource(self, edit: Edit) -> None:
        self.on_show(Edit(("limits",), edit.text.strip()))

    def on_add(self, edit: Edit) -> None:
        """A part starts as a copy of the one before it, which is usually the nearest thing to it."""
        others = tables_in(self._open_document.at(edit.place))
        taken, count = [own.get("name") for own in others], len(others) + 1
        stem = "Subsystem" if edit.place == ("subsystem",) else "Part"
        name = next(name for number in range(count, 2 * count + 1) if (name := f"{stem} {number}") not in taken)
        new: dict[str, Any] = {**(others[-1] if others else _NEW_PART), "name": name}
        if edit.place == ("subsystem",):
            new, self.first_row = {"name": name, "units": {"min": 1, "max": 3}, "parts": [_NEW_PART]}, len(others)
        with self._connections(self._open_document.with_value((*edit.place, len(others)), new)) as root:
            if root is not None and edit.place == ("subsystem",):
                root.members.append(name)

    def on_remove(self, edit: Edit) -> None:
        name = self._open_document.at((*edit.place, "name"))
        with self._connections(self._open_document.with_value(edit.place, None)) as root:
            if len(edit.place) == 2:
                self.opened = {place: None for place in self.opened if place[0] != "subsystem"}
                if root is not None:
                    root.rename(name, None)

    def on_inline(self, edit: Edit) -> None:
        """Write what the tables hold into the problem itself, where the grid can edit it."""
        if self.problem is not None:
            keys = self.problem.to_dict()
            self._change(Document(toml_of({k: v for k, v in keys.items() if k not in ("source", "notes", "warnings")})))

    def on_tick(self, edit: Edit) -> None:
        self.ticked = self.ticked | {edit.place} if edit.text == "true" else self.ticked - {edit.place}

    def on_join(self, edit: Edit) -> None:
        with self._connections() as root:
            _known(root).gather(self.ticked, edit.text)

    def on_dissolve(self, edit: Edit) -> None:
        with self._connections() as root:
            _known(root).dissolve(edit.place)

    def on_group(self, edit: Edit) -> None:
        """The place is that of a group, and then its kind or a setting."""
        with self._connections() as root:
            group, key = _known(root).at(edit.place[:-1]), str(edit.place[-1])
            if key == "kind":
                group.become(edit.text)
            elif (value := value_in(edit.text, key == "copies")) is None:
                group.settings.pop(key, None)
            else:
                group.settings[key] = value

    def on_share(self, edit: Edit) -> None:
        with self._connections() as root:
            train, name = _known(root).at(edit.place[:-1]), edit.place[-1]
            shared = [each for each in train.settings.pop("shared", ()) if each != name] + [name] * (
                edit.text == "true"
            )
            train.settings |= {"shared": shared} if shared else {}

    # Solving

    def on_solve(self, edit: Edit) -> None:
        if (problem := self.problem) is None:
            return
        self.picked = None
        solver = (
            functools.partial(optalloc.solve, problem) if problem.objective else lambda **_: optalloc.evaluate(problem)
        )
        self.begin(Solving(solver, problem.objective, self.folder))

    def on_pick(self, edit: Edit) -> None:
        """A design of the curve is worked out afresh, so that it is held to the problem's own limits and targets."""
        self.picked = None
        if edit.text and self.solving and self.solving.curve:
            point = self.solving.curve.frontier.points[int(edit.text)]
            if self.result is None or point.subsystems != self.result.subsystems:
                asked = replace(point, limits=self.problem.limits if self.problem else {})
                self.picked = int(edit.text), replace(optalloc.evaluate(asked), warnings=point.warnings)

    def on_pin(self, edit: Edit) -> None:
        if len(self.pinned) >= _MOST_PINNED:
            raise InputError(f"{_MOST_PINNED} designs are pinned already", "Remove one first.")
        if (shown := self._shown()) is not None and shown.subsystems and shown not in self.pinned:
            self.pinned.append(shown)

    def on_unpin(self, edit: Edit) -> None:
        del self.pinned[int(edit.text)]

    def _shown(self) -> Result | None:
        return self.picked[1] if self.picked else self.result

    def downloads(self) -> Mapping[str, Callable[[Path], object]]:
        if (document := self.document) is None:
            return {}
        found: dict[str, Callable[[Path], object]] = {self.name: lambda path: write_text(path, document.text)}
        if (shown := self._shown()) is not None:
            stem = Path(self.name).stem
            found |= files_of(shown, f"{stem}.html", f"{stem}.xlsx")
            if shown.subsystems:
                found[f"{stem}-design.toml"] = functools.partial(optalloc.save_result, shown)
        return found

    # Drawing

    def _subsystems(self) -> list[dict[str, Any]]:
        return tables_in(self._open_document.at(("subsystem",)))

    def _differences(self) -> Table | None:
        if self.picked is None or self.result is None or not self.result.subsystems:
            return None
        return side_by_side({"Best": self.result, "This one": self.picked[1]})

    def view(self) -> dict[str, Any]:
        if self.document is None:
            return {"examples": {name: summary(path) for name, path in _problems().items()}}
        error, shown = self.fault, self._shown()
        grid = Grid(self.document, self.opened, error, self.problem.resources if self.problem else ())
        page = Page.of(len(grid.subsystems), self.first_row, _CARDS_ON_A_PAGE)
        answer = answer_view(self.solving, shown, self.picked and self.picked[0])
        root = None if self.document.error else self._root()
        return {
            "objective": grid.objective(),
            "question": grid.question(),
            "cards": [grid.card(index) for index in range(page.start, page.end)],
            "faulty": None if self.as_text else grid.faulty,
            "page": page,
            "root": root if root and sum(1 for _ in root.names()) <= _MOST_CONNECTED else None,
            "settings_of": _settings_of,
            "kinds": connections.KINDS,
            "error": error and self.folder.hidden(str(error)).removeprefix(f"{self.name}: "),
            "tables": [key for key in ("parts_file", "fault_tree") if key in self.document.keys],
            "diagram": sections.diagram(shown) if shown and shown.subsystems else self.drawn,
            "answer": answer,
            "design": _design(answer["result"]) if answer and answer["result"] else None,
            "differences": self._differences(),
            "comparison": side_by_side({f"Design {n}": each for n, each in enumerate(self.pinned, 1)}),
        }


def _problems() -> dict[str, Path]:
    return {name: path for name, path in examples().items() if path.suffix == ".toml"}


def _design(result: Result) -> sections.Section | None:
    shown, omitted = fewest(result, sections.MAX_ROWS)
    table = design_table(result, shown, brief=False) if shown else None
    return table and sections.Section("The design", table=table, notes=[omitted] * bool(omitted))


def _known(root: Group | None) -> Group:
    if root is None:
        raise InputError("this structure cannot be edited here", "Edit it in the text of the problem.")
    return root


def _settings_of(group: Group, place: Place) -> list[Field]:
    fields = [Field("group", (*place, "kind"), group.name or "Connected", group.kind, options=connections.KINDS)]
    for key in connections.SETTINGS.get(group.kind, ())[:2]:
        text, words = text_of(group.settings.get(key), key == "copies"), Structure.model_fields[key].description
        fields.append(Field("group", (*place, key), key.title(), text, words or "", hint="1"))
    return fields
