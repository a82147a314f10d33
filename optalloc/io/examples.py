"""The examples that ship with optalloc."""

import re
from pathlib import Path

from optalloc.model.errors import InputError, suggest

_PACKAGE = Path(__file__).parents[1]
# A wheel holds them inside the package. In a checkout they are beside it.
_FOLDER = _PACKAGE / "examples" if (_PACKAGE / "examples").is_dir() else _PACKAGE.parent / "examples"
_FILE_NAME = re.compile(r"[\w-]+\.(?:toml|csv|tsv|xlsx|xml)")
_FIRST = (".toml", ".py", ".xlsx", ".csv")
"""Where files share a name, the example is the one whose suffix comes first here."""


def examples() -> dict[str, Path]:
    """Each example by name. A table that another example names belongs to that one."""
    files = sorted((path for path in _FOLDER.glob("*") if path.suffix in _FIRST), key=lambda p: _FIRST.index(p.suffix))
    named = {other for path in files for other in files_named_by(path) if other.suffix != ".toml"}
    found: dict[str, Path] = {}
    for path in files:
        if path not in named:
            found.setdefault(path.stem, path)
    return dict(sorted(found.items()))


def example_named(name: str) -> Path:
    known = examples()
    if (path := _FOLDER / Path(name).name).is_file():
        return path
    if name not in known:
        raise InputError(f'there is no example "{name}"', suggest(name, known), place="--example")
    return known[name]


def files_named_by(example: Path) -> list[Path]:
    """The other files that an example needs. A list called X_parts goes with the sites in X_sites."""
    if example.stem.endswith("_parts"):
        return sorted(_FOLDER.glob(f"{example.stem.removesuffix('_parts')}_sites.*"))
    text = example.read_text("utf-8") if example.suffix in (".toml", ".py") else ""
    code = "\n".join(line for line in text.splitlines() if not line.lstrip().startswith("#"))
    paths = [_FOLDER / name for name in dict.fromkeys(_FILE_NAME.findall(code))]
    return [path for path in paths if path != example and path.is_file()]


def summary(example: Path) -> str:
    """The first sentence of its opening comment or title."""
    first = "A workbook" if example.suffix == ".xlsx" else example.read_text("utf-8").partition("\n")[0]
    if example.suffix == ".csv" and "," in first.rstrip(","):  # It starts with its header.
        return "A list of parts for optalloc spares" + (", with its sites" if files_named_by(example) else "")
    return re.split(r"(?<=[.?]) |,,", first.strip('#" '))[0].rstrip('.,"')
