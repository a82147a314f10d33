"""The tables that a problem names: its parts with their joined tables and log, and its sites."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from optalloc.io.tables import account
from optalloc.io.tables.drafted import Drafted
from optalloc.io.tables.files import Files, Source
from optalloc.io.tables.findings import Dialect, Doubt, TableError, quoted
from optalloc.io.tables.guessing import complete_draft
from optalloc.io.tables.headings import vocabulary
from optalloc.io.tables.layout import header_keys
from optalloc.io.tables.options import Context, TableOptions, holds_stock, schemes_named
from optalloc.io.tables.reader import PartsTable, read_parts
from optalloc.io.tables.sites import SITE_HEADINGS, is_sites_sheet, read_sites
from optalloc.io.tables.source import table_path
from optalloc.model.errors import InputError
from optalloc.model.formatting import HOURS_A_YEAR, amount
from optalloc.model.problem import Problem
from optalloc.model.table_account import SUMMARY
from optalloc.model.wording import counted


@dataclass
class Tables:
    """They are read for one problem. Their drafts stay in `files`, whether or not it is then refused."""

    dialect: Dialect
    files: Files | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def read(self, data: dict[str, Any], folder: Path, context: Callable[[], Context]) -> PartsTable | None:
        """Put what the tables hold into `data`, in place of the keys that name them."""
        try:
            return self._read(data, folder, context)
        except TableError as error:
            worded = TableError(error.findings, error.file, self.dialect)
            worded.columns, worded.options = error.columns, error.options
            raise worded from None

    def _read(self, data: dict[str, Any], folder: Path, context: Callable[[], Context]) -> PartsTable | None:
        parts, given_sites = data.pop("parts_file", None), data.pop("sites_file", None)
        options = None if parts is None else TableOptions.of(parts, "parts_file")
        source = Source.of(options, options.saved(folder), folder, "parts_file", vocabulary()) if options else None
        found = _sites_source(data, given_sites, source, folder)
        sites = None
        if found:
            sites = complete_draft(found.drafted(replace(context(), resources=(), unread=()), SITE_HEADINGS))
            data["site"] = read_sites(sites)
            self.notes += account.notes(sites, len(data["site"]), "site")
        if source is None:
            if sites and sites.report.findings:
                raise TableError([replace(each, settings=()) for each in sites.report.findings], sites.name)
            self.warnings += account.unconfirmed([sites] if sites else [], self.dialect)
            return None
        self.files = files = Files(source, context(), folder, sites)
        if given_sites is None and not sites and files.main.is_stock and "site" not in data:
            self._doubt_other_sheets(files.main)
        table = read_parts(files, source.options.period)
        self._tell(files, table)
        data["subsystem"] = table.subsystems
        if table.currency:
            data.setdefault("currency", table.currency)
        return table

    def _doubt_other_sheets(self, main: Drafted) -> None:
        none = {"flag": "--sites none", "keyword": "sites=False"}.get(self.dialect, "sites_file = false")
        cause = f'seems to list sites, but was not read for lack of a "Supplied by" column (if it does not, use {none})'
        for sheet in () if main.is_confirmed else main.grid.other_sheets:
            if {"name", "size"} <= header_keys(sheet.rows, SITE_HEADINGS)[1]:
                main.report.doubts.append(Doubt(cause, f"sheet {quoted(sheet.sheet)}"))

    def _tell(self, files: Files, table: PartsTable) -> None:
        idle = [each.heading for each in table.account.columns if each.role == account.NOT_NEEDED]
        self.notes += account.notes(files.main, len(table.account.parts), "part", idle)
        for other in filter(None, (*files.joins, files.log)):
            self.notes += account.notes(other, len(set(other.table.rows) - {0}), "row")
        self.warnings += account.unconfirmed(list(files), self.dialect)
        for each in files:
            name = Path(each.name).name if each is files.main else None
            self.warnings += [files.placed(found, each).text(self.dialect, name) for found in each.report.warnings]

    def summary(self, problem: Problem, table: PartsTable) -> str:
        """The few totals in which a misreading shows."""
        assert self.files is not None
        rows = counted(self.files.main.rows_in, "row")
        rows += f" and {self.files.log.rows_in:,} of a log" if self.files.log else ""
        said = f"{SUMMARY}{rows} in, {counted(len(table.account.parts), 'part')} out"
        is_stock = functools.cache(lambda names: holds_stock(schemes_named(names)))
        stock = [block for block in problem.blocks if is_stock(block.schemes) and block.parts]
        if not stock:
            return f"{said}, in {counted(len(problem.blocks), 'subsystem')}."
        parts = [block.parts[0] for block in stock]
        if all(part.life for part in parts):
            from optalloc.inventory.demand import demand_rates

            with np.errstate(all="ignore"):
                yearly = float(demand_rates(stock).sum()) * HOURS_A_YEAR / problem.unit_hours
            said += f", {amount(yearly, 4)} demands a year"
        owned = sum(part.owned + part.values.get("on_order", 0) for part in parts)
        return f"{said}, {counted(owned, 'spare')} owned or on order."


def _sites_source(data: Mapping[str, Any], given: Any, parts: Source | None, folder: Path) -> Source | None:
    """The sites are in the file or the sheet that is `given`, or else in a sheet that plainly lists them."""
    path, defaults = given.get("path") if given else None, data.get("defaults")
    is_stock = isinstance(defaults, Mapping) and holds_stock(schemes_named(defaults.get("scheme")))
    if path is False or (given is None and ("site" in data or not is_stock)):
        return None
    if "site" in data:
        raise InputError("there are both a sites_file and [[site]] entries", "Keep one.")
    sheets = parts.grid.other_sheets if parts else []
    if given is None:
        sheets = list(filter(is_sites_sheet, sheets))
    else:
        is_name = isinstance(path, str) and not table_path(folder, path).exists()
        sheets = [each for each in sheets if is_name and str(each.sheet).casefold() == str(path).casefold()]
    if given is None and not sheets:
        return None
    options = TableOptions.of(given or {"path": ""}, "sites_file")
    reading = options.saved(folder, parts.reading.sites if parts else None)
    if not (parts and sheets):
        return Source.of(options, reading, folder, "sites_file", SITE_HEADINGS)
    if len(sheets) > 1:
        raise InputError("several sheets list sites", "Name the one to read as the sites.", file=parts.name)
    return Source(parts.name, options, reading, sheets[0], [])
