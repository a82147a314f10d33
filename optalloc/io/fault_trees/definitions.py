"""The gates, events and parameters that an Open-PSA model defines, and what each name in it refers to.

Every element is checked here against the part of the format that optalloc reads, whether or not the top event uses it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from optalloc.io.fault_trees.xml_file import Element, XmlFiles
from optalloc.model.errors import suggest

ROOT = "opsa-mef"
REFERENCES = ("event", "gate", "basic-event", "house-event")
_FORMULAS = ("and", "or", "atleast", "constant", *REFERENCES)
_EXPRESSIONS = ("float", "int", "parameter", "system-mission-time", "exponential")
_NOTES = ("label", "attributes")
_DATA = ("define-basic-event", "define-house-event", "define-parameter")
_IN_A_TREE = (*_NOTES, *_DATA, "define-gate", "define-CCF-group", "define-component")
_GRAMMAR: dict[str, tuple[str, Sequence[str]]] = {
    ROOT: ("name", (*_IN_A_TREE, "define-fault-tree", "model-data")),
    "define-fault-tree": ("name", _IN_A_TREE),
    "define-component": ("name role", _IN_A_TREE),
    "model-data": ("", (*_NOTES, *_DATA)),
    "define-gate": ("name role", (*_NOTES, *_FORMULAS)),
    "define-house-event": ("name role", (*_NOTES, "constant")),
    "define-basic-event": ("name role", (*_NOTES, *_EXPRESSIONS)),
    "define-parameter": ("name role unit", (*_NOTES, *_EXPRESSIONS)),
    "define-CCF-group": ("name role model", (*_NOTES, "members", "distribution", "factor", "factors")),
    "members": ("", ("basic-event",)),
    "factors": ("", ("factor",)),
    "factor": ("level", _EXPRESSIONS),
    "attributes": ("", ("attribute",)),
    "attribute": ("name value type", ()),
    "label": ("", ()),
    "atleast": ("min", _FORMULAS),
    "event": ("name type", ()),
    "parameter": ("name unit", ()),
    "system-mission-time": ("unit", ()),
    **dict.fromkeys(("and", "or"), ("", _FORMULAS)),
    **dict.fromkeys(("distribution", "exponential"), ("", _EXPRESSIONS)),
    **dict.fromkeys(("gate", "basic-event", "house-event"), ("name", ())),
    **dict.fromkeys(("constant", "float", "int"), ("value", ())),
}
"""For each element that is read, its attributes and the elements that it may hold."""


@dataclass(eq=False)
class Definition:
    kind: str
    """`gate`, `basic-event`, `house-event`, `parameter` or `CCF-group`."""
    name: str
    """As it is shown: its own if it is public, and its whole path if it is private."""
    element: Element
    scope: tuple[str, ...]
    """The fault tree and the components that it is in."""
    group: "Definition | None" = None
    """The common-cause group of which a basic event is a member."""

    @property
    def label(self) -> str | None:
        return next((child.text for child in self.element.children if child.tag == "label"), None)

    @property
    def body(self) -> Element | None:
        """Its formula or expression."""
        found = [child for child in self.element.children if child.tag not in _NOTES]
        if len(found) > 1 or (not found and self.kind in ("gate", "parameter")):
            what = "formula" if self.kind == "gate" else "value"
            raise self.element.error(f'"{self.name}" needs one {what}, and has {len(found)}', "Give it just one.")
        return found[0] if found else None


class Definitions:
    """Events of every kind share one set of names, and parameters have another."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self.warnings: list[str] = []
        self.groups: list[Definition] = []
        self._by_name: dict[tuple[bool, str], Definition] = {}
        self._paths: dict[tuple[bool, str], str] = {}
        """The name that is shown, for each whole path."""
        files = XmlFiles(ROOT)
        for path in paths:
            if (root := files.read(path)).tag != ROOT:
                raise root.error(f"it is <{root.tag}>, and not an Open-PSA model", f"Export one, which is <{ROOT}>.")
            _check(root, "")
            self._collect(root, (), False)
        for group in self.groups:
            self._enrol_members(group)

    def of_kind(self, kind: str) -> Iterator[Definition]:
        return (each for each in self._by_name.values() if each.kind == kind)

    def meant_by(self, reference: Element, scope: tuple[str, ...]) -> Definition:
        """A name is sought in its own container, and then as a public name or a whole path."""
        name, is_parameter = reference.needed("name"), reference.tag == "parameter"
        kind = reference.attributes.get("type", reference.tag)
        local, whole = (self._paths.get((is_parameter, path)) for path in (".".join((*scope, name)), name))
        found = self._by_name.get((is_parameter, local or whole or name))
        if found is None and kind in ("event", "basic-event"):  # The format lets a basic event go undeclared.
            blank = Element("define-basic-event", {}, reference.file, reference.line)
            found = self._by_name[False, name] = Definition("basic-event", name, blank, ())
        if found is None:
            near = suggest(name, [each.name for each in self.of_kind(kind)])
            remedy = near if near.startswith("Did you") else "Define it, or list the file that does in fault_tree."
            raise reference.error(f'{kind} "{name}" is not defined', remedy)
        if kind not in ("event", found.kind):
            raise reference.error(f'"{name}" is a {found.kind}, and not a {kind}', f"Write <{found.kind}>.")
        return found

    def _collect(self, container: Element, scope: tuple[str, ...], private: bool) -> None:
        for element in container.children:
            role = element.attributes.get("role", "private" if private else "public")
            if role not in ("private", "public"):
                raise element.error(f'there is no role "{role}"', 'Use "private" or "public".')
            if element.tag == "model-data":
                self._collect(element, scope, private)
            elif element.tag in ("define-fault-tree", "define-component"):
                self._collect(element, (*scope, element.needed("name")), role == "private")
            elif element.tag not in _NOTES:
                path = ".".join((*scope, element.needed("name")))
                name = path if role == "private" else element.needed("name")
                self._define(Definition(element.tag.removeprefix("define-"), name, element, scope), path)

    def _define(self, new: Definition, path: str) -> None:
        if new.kind == "CCF-group":
            self.groups.append(new)
            return
        key = (new.kind == "parameter", new.name)
        if old := self._by_name.get(key):
            if old.kind != new.kind:
                raise new.element.error(f'"{new.name}" is both a {old.kind} and a {new.kind}', "Rename one.")
            # The format asks for a warning, and that the last definition stands.
            self.warnings.append(
                f'"{new.name}" is defined twice. That at {_where(new)} replaces that at {_where(old)}.'
            )
        self._by_name[key], self._paths[key[0], path] = new, new.name

    def _enrol_members(self, group: Definition) -> None:
        """A group defines its members, and gives them their probability."""
        if (model := group.element.needed("model")) != "beta-factor":
            raise group.element.error(
                f'common-cause group "{group.name}" has the model "{model}", and only "beta-factor" is read',
                "Export the tree with its common-cause events written out.",
            )
        is_private = group.name != group.element.needed("name")
        for reference in only(group.element, "members").children:
            path = ".".join((*group.scope, reference.needed("name")))
            if is_private and (False, path) not in self._paths:
                blank = Element("define-basic-event", {}, reference.file, reference.line)
                self._define(Definition("basic-event", path, blank, group.scope), path)
            member = self.meant_by(reference, group.scope)
            self._paths.setdefault((False, path), member.name)
            if member.group is not None or member.body is not None:
                source = f'group "{member.group.name}"' if member.group else _where(member)
                cause = f'"{member.name}" has a probability from group "{group.name}", and another from {source}'
                raise reference.error(cause, "Keep one.")
            member.group = group


def only(parent: Element, *tags: str) -> Element:
    """The one child that has such a tag, or with no tags the one child."""
    found = [child for child in parent.children if not tags or child.tag in tags]
    if len(found) != 1:
        what = f"<{tags[0]}>" if tags else "element"
        raise parent.error(f"<{parent.tag}> needs one {what}, and has {len(found)}", "Give it just one.")
    return found[0]


def _where(definition: Definition) -> str:
    return f"line {definition.element.line} of {Path(definition.element.file).name}"


def _check(element: Element, owner: str) -> None:
    attributes, children = _GRAMMAR[element.tag]
    if element.tag.startswith("define-"):
        owner = f' in "{element.needed("name")}"'
    for name in element.attributes:
        if name not in attributes.split() and not name.startswith(("xml", "xsi:")):
            raise element.error(f'the attribute "{name}" of <{element.tag}>{owner} is not read', "Remove it.")
    if element.text and element.tag != "label":
        raise element.error(f"<{element.tag}>{owner} holds loose text", "Put it in a <label>, or remove it.")
    for child in element.children:
        if child.tag not in children:
            if children and children[-1] == _FORMULAS[-1]:
                remedy = (
                    "Only <and>, <or> and <atleast> gates are read, as a failure must never make the system better."
                )
            elif children and children[-1] == _EXPRESSIONS[-1]:
                remedy = "Give a number, a <parameter> or an <exponential>. Other lives go in the table of events."
            else:
                remedy = "Only fault trees, their data and beta-factor groups are read. Export those alone."
            named = f' "{child.attributes["name"]}"' if "name" in child.attributes else ""
            raise child.error(f"<{child.tag}>{named}{owner} is not supported", remedy)
        _check(child, owner)
