"""The reliability block diagram: a card for each subsystem, wired as the structure says."""

import html
import unicodedata
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from markupsafe import Markup

from optalloc.model import wording
from optalloc.model.blocks import ResolvedSubsystem
from optalloc.model.formatting import measure, printable, shortened
from optalloc.model.problem import Problem
from optalloc.model.result import Result, SubsystemResult
from optalloc.model.structure import Structure
from optalloc.model.trains import Trains
from optalloc.present import safety, summary
from optalloc.reporting.layers import Layers, edges_of
from optalloc.reporting.shapes import Shape, in_parallel, in_rows, in_series
from optalloc.schemes import scheme_named

_PAGE = 780
_WIDTH, _HEIGHT = 132, 68
_SMALL_WIDTH, _SMALL_HEIGHT = 72, 24
_WIDEST, _TALLEST = 1600, 1000
"""Past these, the text is too small to read once the drawing is fitted to a printed page."""
_NARROW_PAGE, _LEAST_SCALE = 350, 0.75
"""On a phone a series is folded at this width. What cannot be folded shrinks only so far, and then scrolls."""
_LEAST_LETTERS = 0.75
"""The share of their usual size to which the letters of a long name shrink."""
_MAX_MARKS, _MAX_LETTERS, _MAX_EDGES = 10, 20, 20_000
_MAX_GROUPS = 100
"""Once so many groups are drawn, any that holds as many again is folded. Named groups can unfold without end."""
_KEY = {
    "needed": "unit that is needed",
    "running": "running spare",
    "warm": "warm spare",
    "waiting": "standby spare",
    "shelf": "spare in stock",
}
Member = str | Structure


class _Detail(NamedTuple):
    whole: int
    """The most members drawn of the outermost series."""
    group: int
    depth: int
    small: bool = False
    """Whether a card has only a name."""


_DETAILS = [
    _Detail(40, 12, 8),
    _Detail(40, 30, 8, small=True),
    *(_Detail(20, 8, 4), _Detail(15, 5, 3), _Detail(10, 4, 2), _Detail(5, 4, 1), _Detail(5, 2, 0)),
]


class Drawing(NamedTuple):
    svg: Markup
    key: dict[str, str]
    """The marks that it uses, and what each means."""
    notes: list[str]
    narrow: Markup
    """The same, for a phone."""


def block_diagram(result: Result, structure: Structure | None, copies: Mapping[int, int] | None = None) -> Drawing:
    """With as much detail as fits a page. What is left out is named in dashed cards, and the weakest are kept.

    Each train has the `copies` of its number, or else those of the result's design.
    """
    originals: Mapping[str, str] = {}
    if (trains := Trains.of(structure)) is not None:
        structure, originals = trains.written_out(trains.root, copies or trains.copies_of(result._designs))
    structure = structure and structure.linked()
    for detail in _DETAILS:
        artist = _Artist(result, detail, originals)
        fitted_directly = [own.name for own in result.subsystems if own.parent is None]
        stages = artist.stages(structure or Structure.model_construct(series=fitted_directly), 0)
        shape = in_rows(stages, max(_PAGE, *(stage.width for stage in stages)))
        fits = shape.width <= _WIDEST and shape.height <= _TALLEST * max(1, shape.width / _PAGE)
        # Small cards that show how everything connects are better than full ones that do not.
        if fits and not (artist.hides_routes and detail in _DETAILS[:2]):
            break
    notes = []
    if artist.main and artist.drawn and not detail.small:
        notes.append(f"The figure in each box is its own {'PFDavg' if artist.by_pfd else wording.label(artist.main)}.")
    if structure is None and len(fitted_directly) < len(result.subsystems):
        notes.append(
            "Sub-assemblies are not drawn. They hold up the repair of their parents, whose figures count that."
        )
    if originals:
        notes.append("Each copy of a train is drawn, and its subsystems carry its number, as in #2.")
    if artist.votes:
        notes.append("A junction marked k/n needs k of its n branches.")
    if artist.folded:
        drawn = f"{len(artist.drawn):,} of {len(artist.subsystems):,}"
        notes.append(f"It is cut short to fit the page, with {drawn} drawn; dashed boxes stand for the rest.")
    if any(count > 1 for count in artist.drawn.values()):
        notes.append("A subsystem that is drawn in several places is one and the same.")
    key = {kind: words for kind, words in _KEY.items() if kind in artist.marks}
    return Drawing(_element(shape), key, notes, _element(in_rows(stages, _NARROW_PAGE)))


def _element(shape: Shape) -> Markup:
    style = f"max-width:{shape.width * 1.1:g}px;--least:{shape.width * _LEAST_SCALE:g}px"
    size = f'viewBox="0 0 {shape.width:g} {shape.height:g}" style="{style}"'
    return Markup(f'<svg class="blocks" {size} role="img" aria-label="Block diagram">{shape.svg}</svg>')


class _Artist:
    def __init__(self, result: Result, detail: _Detail, originals: Mapping[str, str]) -> None:
        """`originals` names the subsystem that each copy in a train is a copy of."""
        self.result, self.detail, self.main = result, detail, summary.main_measure(result)
        self.by_pfd = safety.replaces(result, self.main or "")
        self.subsystems = {subsystem.name: subsystem for subsystem in result.subsystems}
        links = summary.weakest_links(result)
        self.weakest = {own.name for own in links} if len(links) < len(summary.fitted(result)) else set()
        self.weakest |= {copy for copy, name in originals.items() if name in self.weakest}
        if originals:
            self.subsystems = {copy: replace(self.subsystems[name], name=copy) for copy, name in originals.items()}
        self.drawn, self.marks = Counter[str](), set[str]()
        self.folded = self.hides_routes = self.votes = False
        self.groups_left = _MAX_GROUPS

    def stages(self, structure: Structure, depth: int) -> list[Shape]:
        """Shapes in series."""
        most = self.detail.group if depth else self.detail.whole
        if structure.edges:
            return self._network(structure, most, depth)
        if structure.paths:
            factored = _factored(structure.paths)
            names = list(factored.names())
            # As branches, a bridge would show each subsystem twice.
            if len(set(names)) < len(names) and (edges := edges_of(structure.paths)):
                return self._network(Structure.model_construct(edges=edges), most, depth)
            return self.stages(factored, depth)
        assert structure.group is not None
        required, members = structure.group
        self.groups_left -= 1
        if self.groups_left < 0 and structure.fold(lambda _: 0, lambda _, inner: 1 + sum(inner)) > _MAX_GROUPS:
            return [self._folded(_count(structure), "in nested groups")]
        if required == len(members):
            kept = self._kept([_names(member) for member in members], most)
            shapes = [shape for place in kept for shape in self._member(members[place], depth)]
            return shapes + self._rest(len(members) - len(kept), "in series")
        if depth >= self.detail.depth:
            return [self._folded(_count(structure), f"{required:,} of {len(members):,} branches needed")]
        kept = self._kept([_names(member) for member in members], self.detail.group)
        branches = [in_series(self._member(members[place], depth + 1)) for place in kept]
        vote = f"{required}/{len(members)}" if required > 1 else ""
        self.votes |= bool(vote)
        return [in_parallel(branches + self._rest(len(members) - len(kept), "branches"), vote)]

    def _member(self, member: Member, depth: int) -> list[Shape]:
        return [self._card(self.subsystems[member])] if isinstance(member, str) else self.stages(member, depth)

    def _network(self, structure: Structure, most: int, depth: int) -> list[Shape]:
        if len(structure.edges or ()) > _MAX_EDGES:
            return [self._folded(_count(structure), "in a network")]
        layers = Layers(structure.edges or ())
        stages = list(layers.stages())
        names = [
            [stage] if isinstance(stage, str) else [x for column in stage[1:-1] for x in column if isinstance(x, str)]
            for stage in stages
        ]
        shapes, kept = [], self._kept(names, most)
        for place in kept:
            stage = stages[place]
            if isinstance(stage, str):
                shapes += self._member(stage, depth)
            elif depth >= self.detail.depth or len(stage) * _SMALL_WIDTH > _WIDEST:
                shapes.append(self._folded(f"{len(names[place]):,} subsystems", "in a network"))
            else:
                cards: dict[Hashable, Shape] = {name: self._card(self.subsystems[name]) for name in names[place]}
                shapes.append(layers.drawn(stage, cards))
        return shapes + self._rest(len(stages) - len(kept), "in series")

    def _kept(self, names: Sequence[Sequence[str]], most: int) -> Sequence[int]:
        """The places of the members to draw: all of them, or the weakest link, the groups, and the next weakest."""
        if len(names) <= most:
            return range(len(names))

        def interest(place: int) -> tuple[bool, bool, float]:
            members = [self.subsystems[name] for name in names[place]]
            blame = max((x.measures.get(f"un{self.main}", 0.0) * (x.importance or 0.0) for x in members), default=0.0)
            return any(name in names[place] for name in self.result.weakest[:1]), len(members) > 1, blame

        worst = sorted(range(len(names)), key=interest, reverse=True)
        return sorted(worst[: min(most, 15) - 1])

    def _rest(self, count: int, words: str) -> list[Shape]:
        return [self._folded(f"{count:,} more", words)] if count else []

    def _folded(self, title: str, words: str) -> Shape:
        self.folded = True
        self.hides_routes |= words != "in series"
        return _box("card folded", _text(title, 31, "name") + _text(words, 46))

    def _card(self, own: SubsystemResult) -> Shape:
        self.drawn[own.name] += 1
        kind = "card weakest" if own.name in self.weakest else "card absent" if not own.is_fitted else "card"
        tip = f"<title>{html.escape(printable(f'{own.name}: {wording.in_words(own)}'))}</title>"
        if self.detail.small:
            return _box(kind, tip + _text(own.name, 16, "name", _SMALL_WIDTH), _SMALL_WIDTH, _SMALL_HEIGHT)
        marks = _marks(own)
        words = f"stock {own.stock:,}" if own.stock is not None else wording.describe(own) or wording.scheme_of(own)
        if len(words) > _MAX_LETTERS and (own.required > 1 or len(own.parts) > 1):
            # Cut in the middle, a mix of parts would read as another design.
            words = f"{own.units:,} units, {own.required:,} needed"
        figure = f"in {own.parent}" if own.parent else ""
        if not own.is_fitted:
            figure = ""
        elif self.by_pfd:
            figure = f"{own.measures['unavailability']:.2e}"
        elif self.main and self.main in own.measures:
            figure = measure(self.main, own.measures[self.main], own.measures[f"un{self.main}"])
        row = ""
        if sum(marks.values()) <= _MAX_MARKS:
            kinds = list(marks.elements())
            self.marks.update(kinds)
            left = (_WIDTH - 12 * len(kinds) + 4) / 2
            row = "".join(
                f'<rect class="{mark}" x="{left + 12 * place:g}" y="23" width="8" height="8" rx="1.5"/>'
                for place, mark in enumerate(kinds)
            )
        lines = _text(own.name, 17, "name") + row + _text(words, 45 if row else 39) + _text(figure, 60, "figure")
        return _box(kind, tip + lines)


def _marks(own: SubsystemResult) -> Counter[str]:
    if own.stock is not None:
        return Counter(shelf=own.stock)
    if not own.parts:
        return Counter()
    spares, warm = own.units - own.required, own.warm or 0
    others = (
        {"warm": warm, "waiting": spares - warm} if scheme_named(own.scheme).tags.spares_wait else {"running": spares}
    )
    return Counter({"needed": own.required, **others})


def _box(kind: str, inside: str, width: int = _WIDTH, height: int = _HEIGHT) -> Shape:
    return Shape(width, height, f'<g class="{kind}"><rect width="{width}" height="{height}" rx="5"/>{inside}</g>')


def _text(words: str, y: int, kind: str = "", width: int = _WIDTH) -> str:
    """Shortened to fit a card, by a guess at the width of its letters."""
    extra = sum(1.0 if unicodedata.east_asian_width(char) in "WF" else 0.3 * char.isupper() for char in words)
    letter = (7.2 if kind == "name" else 5.7) * (1 + extra / max(len(words), 1))
    room = (width - 8) / letter
    # Smaller letters are better than a name with its middle cut out.
    scale = min(1.0, max(_LEAST_LETTERS, room / max(len(words), 1)))
    size = f' style="font-size:{(11.5 if kind == "name" else 10.5) * scale:.1f}px"' * (scale < 1)
    fitted = html.escape(shortened(words, int(room / scale + 1e-9)))
    return f'<text class="{kind}" x="{width / 2:g}" y="{y}"{size}>{fitted}</text>'


def _names(member: Member) -> list[str]:
    return [member] if isinstance(member, str) else list(member.names())


def _count(structure: Structure) -> str:
    return f"{len(set(structure.names())):,} subsystems"


def _factored(paths: Sequence[Sequence[str]]) -> Structure:
    """Path sets as the subsystems that are on all of them, in series with a branch for the rest of each."""
    common = set(paths[0]).intersection(*paths)
    rests = [[name for name in dict.fromkeys(path) if name not in common] for path in paths]
    members: list[Member] = [name for name in dict.fromkeys(paths[0]) if name in common]
    if all(rests):
        members.append(Structure.model_construct(parallel=[Structure.model_construct(series=rest) for rest in rests]))
    return Structure.model_construct(series=members)


def sketch(problem: Problem) -> Drawing:
    """The diagram of a problem whose decisions are still open.

    Each card says how many units may be fitted. A train has one copy to spare, where it may.
    """
    cards = [
        SubsystemResult(
            block.name, block.schemes[0], 0, 1, {}, {}, {}, {}, None, arrangement=_choice(block), parent=_parent(block)
        )
        for block in problem.blocks
    ]
    trains = Trains.of(problem.structure)
    copies = {
        number: next((count for count in train.copies if count > train.required), train.copies[-1])
        for number, train in enumerate(trains.all if trains else ())
    }
    return block_diagram(Result("unknown", "", subsystems=cards), problem.structure, copies)


def _parent(block: ResolvedSubsystem) -> str | None:
    return block.parts[0].parent if block.parts else None


def _choice(block: ResolvedSubsystem) -> str:
    if not block.parts or scheme_named(block.schemes[0]).tags.holds_stock:
        return block.schemes[0]
    high: int | None
    if block.lineup is not None:
        low = high = len(block.lineup)
    else:
        low, high = (block.units.low, block.units.high) if block.units else (block.required, None)
    low = max(low, block.required) if block.fitted == "always" else 0
    count = f"{low} or more" if high is None else f"{low} to {high}" if low < high else str(low)
    return f"{count}, {block.required} needed" if block.required > 1 else f"{count} unit{'s' * (count != '1')}"
