"""Reading a long parts list and a long log from CSV files, beside Python's own `csv` module on the same file."""

import csv
import datetime
import random
import tempfile
from collections.abc import Iterator
from pathlib import Path

import optalloc
from measuring import Row, in_turn, peak_megabytes, seconds, timed

KEYS = {"minimize": "cost", "require.availability": 0.95, "defaults.scheme": "stock"}


def write_list(path: Path, size: int) -> None:
    """Nearly every MTBF and price differs from the rest, which is the slowest case."""
    draw = random.Random(1)
    with path.open("w", encoding="utf-8") as stream:
        stream.write("Part No,Description,QPA,MTBF [h],Lead time [d],Unit cost,Weight\n")
        for number in range(size):
            figures = (
                draw.choice([1, 1, 2, 4]),
                draw.randint(20_000, 900_000),
                draw.choice([14, 30, 45, 60, 90]),
                draw.randint(500, 900_000) / 100,
                draw.randint(1, 400) / 10,
            )
            stream.write(f"P{number:06d},Item {number},{','.join(map(str, figures))}\n")


def write_log(path: Path, size: int, parts: int) -> None:
    """Nearly every time of day and document differs from the rest, and one row in eight is a return."""
    draw, start = random.Random(1), datetime.datetime.fromisoformat("2020-01-01")
    with path.open("w", encoding="utf-8") as stream:
        stream.write("Document,Date,Part No,Description,Quantity,User\n")
        for number in range(size):
            part, quantity = draw.randrange(parts), draw.choice([1, 1, 1, 1, 1, 2, 5, -1])
            moment = start + datetime.timedelta(minutes=2 * number)
            stream.write(f"D{number:08d},{moment:%d/%m/%Y %H:%M},P{part:06d},Item {part},{quantity},U{number % 50}\n")


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        long, longest = Path(folder, "long.csv"), Path(folder, "longest.csv")
        write_list(long, 50_000)
        write_list(longest, 240_000)

        def split_only() -> object:
            return list(csv.reader(long.read_text("utf-8").splitlines()))

        ours, bare = in_turn(lambda: optalloc.load(long, KEYS), split_only, runs=3)
        yield "Load 50,000 parts", f"{seconds(ours)}, {ours / bare:.0f} times splitting it into cells", ""
        _, more = timed(lambda: optalloc.load(longest, KEYS), 1)
        yield "Load 240,000 parts", f"{seconds(more)}, {more / ours:.1f} times as long", "In proportion, which is 4.8"
        for name, path, target in (("50,000", long, "400 MB"), ("240,000", longest, "1.5 GB")):
            memory = peak_megabytes(f"import optalloc; optalloc.load({str(path)!r}, {KEYS})")
            yield f"Memory to load {name} parts", f"{memory} MB", f"Under {target}, with the solve"
        write_list(long, 20_000)
        write_log(log := Path(folder, "log.csv"), 1_000_000, 20_000)
        keys = KEYS | {"parts_file.history": str(log), "parts_file.period": "4 years"}
        memory = peak_megabytes(f"import optalloc; optalloc.load({str(long)!r}, {keys})")
        yield "Memory to load a log of a million rows", f"{memory} MB", "Under 1 GB"
