"""The arguments and flags that several commands take."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from optalloc.cli.terminal import number

if TYPE_CHECKING:
    pass

File = Annotated[Path, Argument(metavar="FILE", help="A problem file (TOML), or a fault tree (XML).")]
FileOrResult = Annotated[Path, Argument(metavar="FILE", help="A problem file (TOML), or a saved result (JSON).")]
Sets = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change an input, as in limits.cost=150 or subsystem.pump.parts.A.mtbf=9000. May be repeated.",
    ),
]
Json = Annotated[bool, Option("--json", help="Print the answer as JSON.")]
Out = Annotated[
    Path | None, Option(metavar="FILE", help="Also write the answer as .xlsx, .csv or .json, or as an .html report.")
]
Table = Annotated[
    Path | None, Option(metavar="FILE", help="Also write a report as .html, or the table as .xlsx, .csv or .json.")
]
Using = Annotated[
    str,
    Option(
        metavar="NAME",
        help="How to search. auto, dp, milp and branch prove the optimum; lagrangian and greedy may not.",
    ),
]
Seconds = Annotated[float | None, Option(metavar="SECONDS", help="Stop after this time, with the best found so far.")]
Gap = Annotated[
    float | None,
    Option(
        parser=number, metavar="SHARE", help="Stop once the design is proven to be this close to the best, as in 0.1%."
    ),
]
Thinning = Annotated[
    float | None,
    Option(
        parser=number,
        metavar="SHARE",
        help="Drop points that gain less than this share, as in 2%. 0 keeps every point.",
    ),
]
UpTo = Annotated[
    float | None,
    Option(
        parser=number, metavar="AMOUNT", help="The amount at which the curve ends. By default it ends at the limit."
    ),
]
Strict = Annotated[bool, Option("--strict", help="Treat warnings as errors.")]
Confidence = Annotated[
    str | None,
    Option(metavar="CHANCE", help="Where failure rates are uncertain, meet the targets with this chance, as in 90%."),
]
