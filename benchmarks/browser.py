"""How long the page in the browser takes to answer, with a list of 50,000 parts."""

import functools
import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import optalloc
from measuring import Row, seconds, timed
from optalloc.ui.app import Site
from reading import write_list


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        write_list(parts := Path(name, "long.csv"), 50_000)
        site = Site(Path(name))
        client = site.application().test_client()

        def post(action: str, *place: str, **fields: object) -> None:
            assert client.post(f"/spares/{action}", data={"name": json.dumps(place), **fields}).status_code == 200

        reading = timed(lambda: optalloc.draft(parts), 2)[1]
        steps = {
            "Adding the list": lambda: post("upload", "parts", file=(parts.open("rb"), parts.name)),
            "Changing a column's meaning": lambda: post("meaning", "Weight", value="ignore"),
        }
        for what, step in steps.items():
            spent = timed(step, 1)[1]
            yield what, f"{seconds(spent)}, {spent / reading:.1f} times `draft`", ""
        post("ask", "fleet", value="24")
        post("solve")
        waits = []
        while site.spares.result is None and site.spares.fault is None:
            waits.append(timed(lambda: client.get("/spares"), 1)[1])
            site.spares.solving.wait(0.5)
        yield "The longest wait for the page while it solves", seconds(max(waits)), ""
        site.spares.solving.wait(120)
        assert site.spares.result.subsystems
        for what, action, value in (("The next page of the order", "page", "25"), ("Finding a part", "search", "P049")):
            yield what, seconds(timed(functools.partial(post, action, value=value))[1]), ""
