"""XML files as elements that know their line. No entity is expanded, and no document type or address is opened."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.parsers import expat

from optalloc.io.decoding import allowed, read_bytes
from optalloc.model.errors import InputError
from optalloc.model.values import shown

MAX_BYTES, MAX_ELEMENTS, MAX_FILES, MAX_DEPTH = 20_000_000, 500_000, 100, 50
"""For all the files of a model together. An included file's depth counts from where it is included."""
_ENTITY = re.compile(rb"&(?!(?:amp|lt|gt|quot|apos);)[^\s#&;<>\"']+;")


@dataclass(eq=False, slots=True)
class Element:
    tag: str
    attributes: dict[str, str]
    file: str
    line: int
    children: list["Element"] = field(default_factory=list)
    text: str = ""

    def error(self, cause: str, remedy: str) -> InputError:
        return InputError(cause, remedy, file=self.file, place=f"line {self.line}")

    def needed(self, attribute: str) -> str:
        if not (value := self.attributes.get(attribute, "").strip()):
            raise self.error(f"<{self.tag}> has no {attribute}", f'Add {attribute}="...".')
        return value


class XmlFiles:
    """Reads the files of one model, with each `<include file="...">` replaced by what that file holds."""

    def __init__(self, root_tag: str) -> None:
        self._root_tag, self._bytes, self._elements = root_tag, 0, 0
        self._seen: set[Path] = set()

    def read(self, path: Path, depth: int = 0) -> Element:
        raw = read_bytes(path)
        self._seen.add(path.resolve())
        self._bytes += len(raw)
        if self._bytes > MAX_BYTES or len(self._seen) > MAX_FILES:
            cause = f"the model passes the limit of {MAX_BYTES // 10**6} MB in {MAX_FILES} files"
            raise InputError(cause, "Export only the tree that is to be studied.", file=str(path))
        parser = expat.ParserCreate()
        trail = [Element("", {}, str(path), 0)]
        pieces: list[list[str]] = [[]]

        def here(tag: str = "", attributes: dict[str, str] | None = None) -> Element:
            return Element(tag, attributes or {}, str(path), parser.CurrentLineNumber)

        def start(tag: str, attributes: dict[str, str]) -> None:
            self._elements += 1
            if depth + len(trail) > MAX_DEPTH:
                raise here().error(f"elements are nested over {MAX_DEPTH} deep", "Make the inner formulas gates.")
            if self._elements > MAX_ELEMENTS:
                raise here().error(f"the model has over {MAX_ELEMENTS:,} elements", "Export only one tree.")
            trail.append(here(tag, attributes))
            pieces.append([])

        def end(_: str) -> None:
            element = trail.pop()
            element.text = " ".join("".join(pieces.pop()).split())
            is_include = element.tag == "include" and len(trail) > 1
            trail[-1].children += self._included(element, path, depth + len(trail)) if is_include else [element]

        def refuse_entities(*_: Any) -> None:
            remedy = 'Write the text out, and bring in other files with <include file="..."/>.'
            raise here().error("entities and other declarations of a DOCTYPE are not read", remedy)

        def refuse_outside_entities() -> int:
            """Where a DOCTYPE names another file, expat would drop an unknown entity from an attribute unannounced."""
            text = raw.replace(b"\0", b"")  # It may be UTF-16.
            if found := _ENTITY.search(text):
                where = Element("", {}, str(path), text.count(b"\n", 0, found.start()) + 1)
                raise where.error("entities are not read", "Write the text out.")
            parser.NotStandaloneHandler = lambda: 1
            return 1

        parser.NotStandaloneHandler = refuse_outside_entities
        parser.StartElementHandler, parser.EndElementHandler = start, end
        parser.CharacterDataHandler = lambda text: pieces[-1].append(text)
        parser.EntityDeclHandler = parser.SkippedEntityHandler = parser.AttlistDeclHandler = refuse_entities
        try:
            parser.Parse(raw, True)
        except expat.ExpatError as error:
            cause = f"it is not well-formed XML ({expat.ErrorString(error.code)})"
            raise InputError(
                cause, "Mend it, or export it again.", file=str(path), place=f"line {error.lineno}"
            ) from None
        except InputError:
            raise
        except (ValueError, LookupError):
            raise here().error("its encoding cannot be read", "Save it as UTF-8.") from None
        return trail[0].children[0]

    def _included(self, include: Element, beside: Path, depth: int) -> list[Element]:
        name = include.needed("file")
        if include.children or include.text or len(include.attributes) > 1:
            raise include.error("<include> holds more than the name of a file", 'Write just <include file="..."/>.')
        path = beside.parent / name
        # The name alone is judged first, since even to follow a path's links may reach another machine.
        is_inside = "://" not in name and Path(os.path.abspath(path)).is_relative_to(os.path.abspath(beside.parent))
        if not is_inside or not Path(os.path.realpath(allowed(path))).is_relative_to(beside.parent.resolve()):
            remedy = "Move it there, or list both files in fault_tree."
            raise include.error(f"{shown(name)} is not in this file's folder, and so is not included", remedy)
        if not os.path.isfile(path):
            raise include.error(f"there is no file {shown(name)} to include", "Check its name and folder.")
        if path.resolve() in self._seen:
            raise include.error(f"{shown(name)} is already part of the model", "Name each file once.")
        root = self.read(path, depth)
        if root.tag != self._root_tag:
            return [root]
        if root.text:
            raise root.error(f"<{root.tag}> holds loose text", "Put it in a <label>, or remove it.")
        return root.children
