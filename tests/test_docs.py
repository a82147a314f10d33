"""The manual's examples run, and what it shows of their output is what they print.

A block titled with a file name is saved under it. Python blocks run in order. Each `optalloc` line of a shell block
must succeed, or end as its comment "exit status N" says. A text block titled "output" must be part of what the example
before it printed.
"""

import dataclasses
import re
import shlex
import tomllib
from pathlib import Path

import pytest

import optalloc

ROOT = Path(__file__).parents[1]
CONTENTS = {ROOT / "README.md": ROOT / "docs", ROOT / "CONTRIBUTING.md": ROOT / "docs" / "contributing"}
"""Each part of the manual, by the page that lists its pages."""
PAGES = [*CONTENTS, *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
AS_ON_A_TERMINAL = {"README.md", "tutorial.md"}
"""These show whole answers as a terminal of 80 columns does. The other pages quote piped output."""


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda p: p.name
)
def test_examples_run(page, command, capfd, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    if page.parent == ROOT / "docs":  # Its reader has only the installed package, and so no examples folder.
        Path("empty").mkdir()
        monkeypatch.chdir("empty")
    if page.name in AS_ON_A_TERMINAL:
        monkeypatch.setattr("optalloc.cli.terminal._width_of", lambda stream: 80)
    names, printed = {}, ""
    for language, title, code in BLOCK.findall(page.read_text("utf-8")):
        if title == "output":
            assert [line for line in code.splitlines() if line not in printed and line != "..."] == [], printed
            if page.name in AS_ON_A_TERMINAL:
                assert max(map(len, code.splitlines())) <= 80
        elif title:
            Path(title).write_text(code, encoding="utf-8")
        elif language == "toml":
            assert tomllib.loads(code)
        elif language == "python":
            exec(compile(code, page.name, "exec"), names)
            printed = capfd.readouterr().out
        elif language == "sh":
            lines = re.findall(r"(?:^|\.venv/bin/)optalloc (.*)", code.replace("\\\n", ""), re.MULTILINE)
            if lines:
                printed = "".join(output_of(command, line) for line in lines)


def output_of(command, line):
    run = command(*shlex.split(line, comments=True))
    expected = re.search(r"# exit status (\d+)", line)
    assert run.status == (int(expected[1]) if expected else 0), (line, run.err)
    return run.out


def test_every_page_is_listed():
    for contents, folder in CONTENTS.items():
        text = contents.read_text("utf-8")
        assert [page for page in folder.glob("*.md") if f"]({page.relative_to(ROOT).as_posix()})" not in text] == []


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            linked = page.parent / target if target else page
            assert linked.exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


def test_the_references_leave_nothing_out():
    from typer.main import get_command

    from optalloc.cli import app

    def missing(names, *pages):
        text = "".join((ROOT / "docs" / page).read_text("utf-8") for page in pages)
        return [name for name in names if not re.search(rf"`[^`\n]*(?<![\w-]){name}(?![\w-])[^`\n]*`", text)]

    commands = get_command(app).commands
    flags = [parameter.opts[0] for each in commands.values() for parameter in each.params]
    assert missing([*commands, *(flag for flag in flags if flag.startswith("--"))], "commands.md", "tables.md") == []
    fields = [field.name for kind in (optalloc.Result, optalloc.SubsystemResult) for field in dataclasses.fields(kind)]
    assert missing([*optalloc.__all__, *(name for name in fields if not name.startswith("_"))], "library.md") == []
    tables = (optalloc.Subsystem, optalloc.Part, optalloc.Costs, optalloc.Economics, optalloc.Fleet)
    assert missing([key for table in tables for key in table.model_fields], "keys.md") == []
