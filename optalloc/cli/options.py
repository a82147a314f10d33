"""The arguments and flags that several commands take."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from optalloc.cli.terminal import number

if TYPE_CHECKING:
    pass

File = Annotated[Path, Argument(metavar="FILE", help="A problem file (TOML).")]
FileOrResult = Annotated[Path, Argument(metavar="FILE", help="A problem file (TOML), or a saved result (JSON).")]
Sets = Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change an input: limits.cost=150.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Out = Annotated[Path | None, Option(metavar="FILE", help="Also write .csv, .xlsx, .json, or an .html report.")]
Table = Annotated[Path | None, Option(metavar="FILE", help="Also write .csv, .xlsx or .json.")]
Using = Annotated[str, Option(metavar="NAME", help="auto, dp, milp, lagrangian, greedy or branch.")]
Seconds = Annotated[float | None, Option(metavar="SECONDS", help="Stop then, with the best so far.")]
Gap = Annotated[float | None, Option(parser=number, metavar="SHARE", help="Stop at this relative gap.")]
Thinning = Annotated[
    float | None, Option(parser=number, metavar="SHARE", help="Thin the curve to this; 0 keeps every point.")
]
UpTo = Annotated[
    float | None, Option(parser=number, metavar="AMOUNT", help="Where the curve ends; by default, at the limit.")
]
Strict = Annotated[bool, Option("--strict", help="Treat warnings as errors.")]
Confidence = Annotated[
    str | None, Option(metavar="CHANCE", help="Meet the floors with this chance, as in 90%, under uncertain rates.")
]
