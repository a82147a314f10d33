"""The task of ordering spares: confirm how the tables are read, set a target or a budget, and see the order."""

import functools
import math
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import optalloc
from optalloc.io.decoding import MAX_BYTES, decode, read_bytes
from optalloc.io.examples import example_named
from optalloc.io.spares_problem import spares_keys
from optalloc.io.tables.findings import shell_word
from optalloc.io.tables.grid import LOG_LIMITS
from optalloc.model.errors import InputError
from optalloc.model.result import Result
from optalloc.model.wording import capital
from optalloc.present.sections import sections_of
from optalloc.present.tables import Table
from optalloc.reporting.actions import purchases
from optalloc.reporting.sections import Section
from optalloc.ui.fields import Field, Place, at_the_field, text_of, value_in
from optalloc.ui.readings import Review, blanks_wanted, in_the_pages_words
from optalloc.ui.solving import Solving, answer_view
from optalloc.ui.task import Edit, Page, Task, files_of

_ROWS_ON_A_PAGE = 25
_READING = "reading.toml"
ROLES = {
    "parts": ("Parts list", "A row for each part, with its MTBF or its demand."),
    "history": ("Log of issues", "A row for each issue: part, date and quantity."),
    "join": ("Price list", "Prices or any other columns, by part number."),
    "sites": ("Sites", "A row for each depot and base."),
}
_AIMS = {"fill_rate": "Reach a fill rate", "target": "Reach an availability", "budget": "Spend a budget"}
_SETTINGS = {
    "fleet": ("Systems in the fleet", "1", "How many systems draw on the stock."),
    "utilisation": ("Share of time in use", "100%", "The share of the time for which each system is in use."),
    "period": ("Time the log covers", "such as 2 years", "By default it is the span of the log's dates."),
    "backtest": ("Test on the last", "such as 1 year", "Plan without this stretch of the history, and then replay it."),
    "uncertainty": ("Allow for scant data", "", "Hold more of the parts whose demand is known only roughly."),
}


class SparesTask(Task):
    title = "Order spares"

    def on_restart(self, edit: Edit) -> None:
        super().on_restart(edit)
        self.files: dict[str, list[str]] = {role: [] for role in ROLES}
        self.review = Review(self._drafted)
        self.aim: str | None = None
        self.texts = {"fill_rate": "95%", "target": "95%"}
        """What the user has typed, by the keyword of `optalloc.spares`."""
        self.blanks: list[str] = []
        self.search = ""

    # The tables

    def open(self, file: Path) -> None:
        read_bytes(file)  # It says what is wrong with a file that is missing or too large.
        with file.open("rb") as stream:
            self.files["parts"] = [self.folder.receive(file.name, stream)]
        self._reread(self.review.redraft)

    def on_example(self, edit: Edit) -> None:
        self.on_restart(edit)
        self.texts["fleet"] = "40"
        self.open(example_named("parts"))

    def on_upload(self, edit: Edit) -> None:
        role = str(edit.place[0])
        readings = [each for each in edit.files if each.name.lower().endswith(".toml")]
        tables = [each for each in edit.files if each not in readings]
        if len(tables) > 1 and role != "join":
            raise InputError("several tables were added at once", "Add each in its own box, to say what it is.")
        for upload in tables:
            name = self.folder.receive(*upload, LOG_LIMITS.size if role == "history" else MAX_BYTES)
            if role != "join":
                self.files[role] = []
                self.review.drop(() if role == "parts" else (role,))
            self.files[role] += [name] * (name not in self.files[role])
            self.review.is_confirmed = False
        texts = [decode(read_bytes(self.folder.path / self.folder.receive(*each)))[0] for each in readings]
        self._reread(functools.partial(self.review.open, texts[-1]) if texts else self.review.redraft)

    def on_remove(self, edit: Edit) -> None:
        role = str(edit.place[0])
        self.files[role].remove(edit.text)
        self.review.drop(() if role == "parts" else (role,))
        self._reread(self.review.redraft)

    def on_meaning(self, edit: Edit) -> None:
        self._reread(lambda: self.review.choose(edit.place, meaning=edit.text))

    def on_unit(self, edit: Edit) -> None:
        self._reread(lambda: self.review.choose(edit.place, unit=edit.text or None))

    def on_layout(self, edit: Edit) -> None:
        self.blanks += [str(edit.place[-1])] * (edit.place[:1] == ("blanks",))
        self._reread(lambda: self.review.set(edit.place, edit.text))

    def on_text(self, edit: Edit) -> None:
        self._reread(lambda: self.review.open(edit.text))

    def on_show(self, edit: Edit) -> None:
        self.blanks += filter(None, [edit.text])

    def _reread(self, change: Callable[[], None]) -> None:
        self.forget_answer()
        self.error = None
        with self.folder.confined():
            change()

    def _paths(self, role: str) -> list[Path]:
        return [self.folder.path / name for name in self.files[role]]

    def _drafted(self, reading: optalloc.Reading) -> optalloc.Draft:
        """Any target will do to read the tables. The fleet's size is given, since the demand a year depends on it."""
        if not self.files["parts"]:
            return optalloc.Draft(reading)
        asked = self._tables() | {key: self._value(key) for key in ("fleet", "utilisation") if self._value(key)}
        fleet, utilisation = asked.pop("fleet", 1), asked.pop("utilisation", 1.0)
        question = spares_keys(
            {}, fleet, utilisation, None, None, None, {}, sites=asked.pop("sites", None), fill_rate=0.5
        )
        return optalloc.draft(self._paths("parts")[0], reading, question=question, **asked)

    def _tables(self) -> dict[str, Any]:
        found: dict[str, Any] = {role: self._paths(role)[0] for role in ("history", "sites") if self.files[role]}
        found |= {"join": self._paths("join")} if self.files["join"] else {}
        return found | ({"period": self._value("period")} if self.files["history"] and self._value("period") else {})

    # The question

    def on_aim(self, edit: Edit) -> None:
        if edit.text in _AIMS:
            self.forget_answer()
            self.aim, self.error = edit.text, None

    def on_ask(self, edit: Edit) -> None:
        key = str(edit.place[0])
        self.texts[key] = edit.text.strip()
        self._reread(self.review.redraft if key in ("fleet", "utilisation", "period") else lambda: None)

    def _value(self, keyword: str) -> Any:
        text = self.texts.get(keyword, "")
        # A budget is often typed with commas between its thousands.
        return value_in(text.replace(",", "") if re.fullmatch(r"\d{1,3}(,\d{3}){2,}|\d{1,3},000", text) else text)

    def _has_history(self) -> bool:
        meanings = self.review.draft.reading.columns.values() if self.review.draft else ()
        return bool(self.files["history"]) or "history" in meanings

    def _aim(self) -> str:
        meanings = self.review.draft.reading.columns.values() if self.review.draft else ()
        is_stores = (self._has_history() or "demand_rate" in meanings) and not self.files["sites"]
        return self.aim or ("fill_rate" if is_stores else "target")

    def _keywords(self) -> list[str]:
        """Those of the fields that apply to these tables."""
        left_out = ["period"] * (not self.files["history"]) + ["backtest"] * (not self._has_history())
        return [self._aim(), *(key for key in _SETTINGS if key not in left_out)]

    def _question(self) -> dict[str, Any]:
        return {key: value for key in self._keywords() if (value := self._value(key)) is not None}

    def on_solve(self, edit: Edit) -> None:
        self._solve(keep_curve=False)

    def on_pick(self, edit: Edit) -> None:
        """The point becomes the target or the budget, so that the order is one that the command gives too."""
        if self.solving is None or (curve := self.solving.curve) is None:
            return
        row, measure = curve.rows[int(edit.text)], curve.frontier.measure
        short = row[f"un{measure}"]
        if self._aim() == "budget" or not 1e-9 < short < 1:
            self.aim, self.texts["budget"] = "budget", text_of(row[curve.frontier.over])
        else:
            places = 4 - math.floor(math.log10(min(short, 1 - short)))
            self.texts[self._aim()] = f"{math.floor(row[measure] * 10**places) / 10 ** (places - 2):.{places - 2}f}%"
        self._solve(keep_curve=True)

    def _solve(self, keep_curve: bool) -> None:
        question, self.error, self.first_row = self._question(), None, 0
        if self._aim() not in question:
            self.error = InputError("this is empty", "Fill it in.", place=self._aim())
            return
        self.review.is_confirmed = True
        arguments: dict[str, Any] = self._tables() | question | {"reading": self.review.reading}
        solver = functools.partial(optalloc.spares, self._paths("parts")[0], **arguments)
        goal = "availability" if self._aim() == "budget" else "cost"
        self.begin(Solving(solver, goal, self.folder, self.solving.curve if keep_curve and self.solving else None))

    def on_search(self, edit: Edit) -> None:
        self.search, self.first_row = edit.text, 0

    def command(self) -> list[str]:
        """The words of the command that gives the same answer, once the reading is saved beside the files."""
        words = ["optalloc", "spares", *self.files["parts"], "--reading", _READING]
        words += [
            word for role in ("history", "join", "sites") for name in self.files[role] for word in (f"--{role}", name)
        ]
        for key, value in self._question().items():
            words += [f"--{key.replace('_', '-')}", *[text_of(value)] * (key != "uncertainty")] * (value is not False)
        return words

    def downloads(self) -> Mapping[str, Callable[[Path], object]]:
        found = files_of(self.result, "report.html", "order.xlsx") if self.result else {}
        return found | ({_READING: self.review.reading.save} if self.review.draft and self.files["parts"] else {})

    # Drawing

    def view(self) -> dict[str, Any]:
        draft, tables = self.review.draft, self.review.views() if self.files["parts"] else []
        error, answer = self.fault, answer_view(self.solving, None)
        question = [self._field(key, error) for key in self._keywords()]
        names: dict[Place, list[str]] = {(): self.files["parts"]}
        names |= {(role,): self.files[role] for role in ("history", "sites")}
        names |= {("join", place): [name] for place, name in enumerate(self.files["join"])}
        result = answer and answer["result"]
        return {
            "roles": ROLES,
            "tables": [(next(iter(names.get(each.place, ())), "Sites"), each) for each in tables if each.columns],
            "guesses": sum(len(each.doubts) + sum(bool(own.meaning.doubt) for own in each.columns) for each in tables),
            "needs": [in_the_pages_words(self.folder.hidden(need)) for need in draft.needs] if draft else [],
            "needs_layout": any("under the table" in in_the_pages_words(need) for need in draft.needs)
            if draft
            else False,
            "summary": draft.summary if draft else "",
            "blanks": self._blank_fields(draft) if draft and tables else [],
            "reading": draft.reading.to_toml() if draft else "",
            "question": [Field("aim", (), "Aim", self._aim(), options=_AIMS), *question],
            "error": "" if not error or any(each.error for each in question) else self.folder.hidden(str(error)),
            "answer": answer,
            "order": self._order(result) if result and result.subsystems else None,
            "sections": [Section(x.title, x.lines, x.table) for x in sections_of(result)] if result else [],
            "command": " ".join(map(shell_word, self.command())),
        }

    def _field(self, keyword: str, error: InputError | None) -> Field:
        title, hint, words = (
            _SETTINGS.get(keyword)
            or {
                "fill_rate": (
                    "Fill rate",
                    "95%",
                    "The share of all units demanded that are met at once from the shelf.",
                ),
                "target": (
                    "Availability",
                    "95%",
                    "The share of the time for which a system is not waiting for a spare.",
                ),
                "budget": ("Budget", "such as 250000", "The most that may be spent on new spares."),
            }[keyword]
        )
        options = {"": "no", "true": "yes"} if keyword == "uncertainty" else None
        fault = at_the_field(error) if error and error.place == keyword else ""
        return Field("ask", (keyword,), title, self.texts.get(keyword, ""), words, options, hint, fault)

    def _blank_fields(self, draft: optalloc.Draft) -> list[Field]:
        given = draft.reading.blanks
        labels = {key: capital(each.label) for key, each in draft.meanings.items() if key not in ("ignore", "part")}
        keys = [
            key
            for key in dict.fromkeys([*self.blanks, *given, *blanks_wanted(draft.needs)])
            if key in labels or key in given
        ]
        words = 'The value for blank cells, or for every part if there is no such column. "skip" leaves those rows out.'
        hints = {"lead_time": "such as 6 months"}
        return [
            *(
                Field(
                    "layout",
                    ("blanks", key),
                    labels.get(key, key),
                    text_of(given.get(key)),
                    words,
                    hint=hints.get(key, ""),
                )
                for key in keys
            ),
            Field(
                "show",
                (),
                "Add another",
                options={"": "Give a value for\u2026"} | {k: v for k, v in labels.items() if k not in keys},
            ),
        ]

    def _order(self, result: Result) -> tuple[Table, Page]:
        """The dearest lines first. A search also finds the parts of which none is bought."""
        wanted = self.search.strip().casefold()
        lines = [
            own
            for own in result.subsystems
            if (wanted in f"{own.name} {own.description or ''}".casefold() if wanted else own.to_buy)
        ]
        lines.sort(key=lambda own: -own.uses.get("cost", 0.0))
        page = Page.of(len(lines), self.first_row, _ROWS_ON_A_PAGE)
        return purchases(result, lines[page.start : page.end]), page
