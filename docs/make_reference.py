"""Write the reference tables of keys and the JSON Schema from the keys' declarations: python docs/make_reference.py"""

import json
import typing
from pathlib import Path
from typing import Any

import optalloc
from optalloc.io.atomic import write_text
from optalloc.io.tables.options import TableOptions
from optalloc.model.keys import Key
from optalloc.model.measures import objectives
from optalloc.model.site_values import PartAtSite
from optalloc.model.subsystem import all_keys
from optalloc.schemes import scheme_named, scheme_names

ROOT = Path(__file__).parents[1]
Schema = dict[str, Any]

TEXT, FLAG = {"type": "string"}, {"type": "boolean"}
AMOUNT, COUNT = {"type": "number", "minimum": 0}, {"type": "integer", "minimum": 0}
CHANCE = {"type": ["number", "string"], "minimum": 0, "maximum": 1, "pattern": r"^\s*[0-9.]+\s*%\s*$"}
WITH_UNIT = {"type": ["number", "string"], "minimum": 0}


def ref(name: str) -> Schema:
    return {"$ref": f"#/definitions/{name}"}


def either(*choices: Schema) -> Schema:
    return {"anyOf": list(choices)}


def list_of(item: Schema) -> Schema:
    return {"type": "array", "items": item}


def table_of(value: Schema) -> Schema:
    return {"type": "object", "additionalProperties": value}


def table(properties: dict[str, Schema], *required: str) -> Schema:
    made = {"type": "object", "properties": properties, "additionalProperties": False}
    return made | {"required": list(required)} if required else made


def choice_of(one: Schema) -> Schema:
    return either(one, list_of(one), table({"min": one, "max": one}))


BY_KIND = {
    "time": WITH_UNIT,
    "rate": WITH_UNIT,
    "duration": either(WITH_UNIT, ref("Distribution")),
    "probability": CHANCE,
    "success": CHANCE,
    "count": COUNT,
    "amount": AMOUNT,
    "flag": FLAG,
    "word": TEXT,
}
KIND_IN_WORDS = {
    "duration": "time or distribution",
    "success": "probability",
    "amount": "number",
    "flag": "true or false",
}
SCHEME = {"enum": scheme_names()}
MEMBERS = list_of(either(TEXT, ref("Structure")))
TABLE_FILE = either(TEXT, table({name: {} for name in TableOptions.model_fields}))

# The shape of each key that is not a single value of a declared kind. A key that is missing here stops this script.
SHAPES: dict[str, dict[str, Schema]] = {
    "Problem": {
        **dict.fromkeys(("name", "time_unit", "currency", "top_event", "minimize"), TEXT),
        **dict.fromkeys(("draws", "seed"), COUNT),
        **{key: ref(key.title()) for key in ("require", "economics", "structure", "fleet")},
        "format": {"enum": [1, "1"]},
        "maximize": {"enum": list(objectives("max"))},
        "mission_time": WITH_UNIT,
        "demand": either(AMOUNT, list_of(either(AMOUNT, list_of(AMOUNT)))),
        "limits": table_of(AMOUNT),
        "sunk": list_of(TEXT),
        "uncertainty": FLAG,
        "confidence": WITH_UNIT,
        "site": list_of(ref("Site")),
        "defaults": ref("Subsystem"),
        "subsystem": list_of(ref("Subsystem")),
    },
    "Subsystem": {
        **dict.fromkeys(("name", "start"), TEXT),
        **dict.fromkeys(("lineup", "down"), list_of(TEXT)),
        **dict.fromkeys(("existing", "site_stock"), table_of(COUNT)),
        "scheme": either(SCHEME, list_of(SCHEME)),
        "parts": list_of(ref("Part")),
        "today": ref("Subsystem"),
        "costs": ref("Costs"),
        "warm": either(choice_of(COUNT), {"const": "all"}),
        "transitions": list_of(list_of(WITH_UNIT) | {"minItems": 3, "maxItems": 4}),
        "parameters": table_of(choice_of(WITH_UNIT)),
        "state_costs": table_of(AMOUNT),
    },
    "Part": {
        "at_sites": table_of(ref("PartAtSite")),
        "name": TEXT,
        "description": TEXT,
        "uses": table_of(either(AMOUNT, ref("UseCurve"))),
    },
    "Costs": dict.fromkeys(optalloc.Costs.model_fields, AMOUNT) | {"repair_capacity": ref("RepairCapacity")},
    "RepairCapacity": {"coefficient": AMOUNT, "exponent": AMOUNT},
    "UseCurve": {"by_count": list_of(AMOUNT), "coefficient": AMOUNT, "exponent": {"type": "number"}},
    "Distribution": {
        **dict.fromkeys(("mean", "scale", "value", "shift"), WITH_UNIT),
        **dict.fromkeys(("shape", "sigma"), AMOUNT),
        "mu": {"type": "number"},
    },
    "Require": {
        **dict.fromkeys(("reliability", "availability", "production_availability", "fill_rate"), CHANCE),
        **dict.fromkeys(("mtbf", "mttf", "pfh", "spurious_trip_rate"), WITH_UNIT),
        **dict.fromkeys(("pfd", "pfd_iec"), CHANCE),
        "sil": {"type": ["integer", "string"], "minimum": 1, "maximum": 4},
        "unserved": AMOUNT,
    },
    "Economics": {
        **dict.fromkeys(("downtime_cost", "revenue", "unserved_cost"), AMOUNT),
        "service_life": WITH_UNIT,
        "discount_rate": CHANCE,
        "capital": TEXT,
        "per_system": FLAG,
    },
    "Fleet": {"size": COUNT, "utilisation": CHANCE},
    "PartAtSite": {
        **dict.fromkeys(("demand_rate", "mtbf", "failure_rate", "local_repair_time"), WITH_UNIT),
        **dict.fromkeys(("owned", "on_order"), COUNT),
        "local_repair": CHANCE,
    },
    "Site": {
        **dict.fromkeys(("name", "supplied_by"), TEXT),
        **dict.fromkeys(("utilisation", "min_availability"), CHANCE),
        "transit_time": WITH_UNIT,
        "size": COUNT,
    },
    "Structure": {
        **dict.fromkeys(("paths", "edges"), list_of(list_of(TEXT))),
        **dict.fromkeys(("series", "parallel", "of"), MEMBERS),
        "required": COUNT,
        "groups": table_of(ref("Structure")),
        "train": either(TEXT, ref("Structure")),
        "copies": choice_of(COUNT),
        "shared": list_of(TEXT),
    },
}
FILES = {
    "fault_tree": "An Open-PSA model in place of `structure`: a path, a list of paths, or `path` and the `top` gate.",
    "parts_file": "A table of parts: its path from this file, or `path` with the options for reading it.",
    "sites_file": "A table of sites, in place of `site` entries.",
    "demand_file": "A table of levels of demand, with optional weights, in place of `demand`.",
}
BACKTEST = "How much of the end of the parts table's history of demand to leave out of the plan, and then replay."


def fields_of(name: str) -> dict[str, Any]:
    fields = getattr(optalloc, name, PartAtSite).model_fields
    return {str(field.validation_alias or key): field for key, field in fields.items() if field.repr}


def words_allowed(annotation: Any) -> list[str]:
    if typing.get_origin(annotation) is typing.Literal:
        return list(typing.get_args(annotation))
    return [word for inner in typing.get_args(annotation) for word in words_allowed(inner)]


def shape_of(owner: str, name: str) -> Schema:
    if name in SHAPES[owner]:
        return SHAPES[owner][name]
    if name in fields_of(owner) and (words := words_allowed(fields_of(owner)[name].annotation)):
        return {"enum": words}
    key = all_keys(owner.lower())[name]
    return choice_of(BY_KIND[key.kind]) if key.is_decision else BY_KIND[key.kind]


def helps_of(owner: str) -> dict[str, str]:
    found = {name: field.description for name, field in fields_of(owner).items()}
    if owner in ("Part", "Subsystem"):
        found |= {name: key.help for name, key in all_keys(owner.lower()).items() if name not in found}
    return found


def definition(owner: str) -> Schema:
    # Draft 7 ignores whatever stands beside a reference, so the description goes around it.
    properties = {
        name: {"description": text, "allOf": [shape_of(owner, name)]} for name, text in helps_of(owner).items()
    }
    required = [name for name, field in fields_of(owner).items() if field.is_required() and owner != "Problem"]
    return table(properties, *required)


def schema() -> str:
    top = definition("Problem")
    top["properties"] |= {name: {"description": text, **either(TABLE_FILE, FLAG)} for name, text in FILES.items()}
    paths = either(TEXT, list_of(TEXT))
    top["properties"]["fault_tree"] |= either(paths, table({"path": paths, "top": TEXT}))
    top["properties"]["backtest"] = {"description": BACKTEST, **WITH_UNIT}
    top["properties"]["subsystems"] = top["properties"]["subsystem"]
    head = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "An optalloc problem file"}
    definitions = {owner: definition(owner) for owner in SHAPES if owner != "Problem"}
    return json.dumps(head | top | {"definitions": definitions}, indent=1) + "\n"


def markdown(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def default_of(value: Any) -> str:
    return f" The default is `{json.dumps(value)}`." if isinstance(value, str | int | float) else ""


def plain_table(owner: str, more: dict[str, str] | None = None) -> str:
    rows = [[f"`{name}`", field.description + default_of(field.default)] for name, field in fields_of(owner).items()]
    return markdown(["Key", "Meaning"], rows + [[f"`{name}`", text] for name, text in (more or {}).items()])


def read_by(key: Key) -> str:
    schemes = [scheme_named(name) for name in scheme_names()]
    readers = [each.name for each in schemes if key.name in (each.part_keys if key.on == "part" else each.keys)]
    others = [each.name for each in schemes if each.name not in readers]
    if not readers or not others:
        return "all"
    return ", ".join(readers) if len(readers) <= len(others) else f"all but {', '.join(others)}"


def declared_table(owner: str) -> str:
    rows = [
        [
            f"`{name}`" + " ◆" * key.is_decision,
            "" if key.kind == "other" else KIND_IN_WORDS.get(key.kind, key.kind),
            helps_of(owner)[name] + default_of(key.default),
            read_by(key),
        ]
        for name, key in all_keys(owner.lower()).items()
    ]
    return markdown(["Key", "Value", "Meaning", "Schemes"], rows)


def page() -> str:
    sections = {
        "The top of the file": plain_table("Problem", FILES),
        "`[require]`": plain_table("Require"),
        "`[economics]`": plain_table("Economics"),
        "`[structure]`": plain_table("Structure"),
        "`[fleet]`": plain_table("Fleet"),
        "`[[site]]`": plain_table("Site"),
        "`[[subsystem]]` and `[defaults]`": declared_table("Subsystem"),
        "A part": declared_table("Part"),
        "A part's `at_sites`": plain_table("PartAtSite"),
        "A subsystem's `costs`": plain_table("Costs"),
        "A use that is not linear": plain_table("UseCurve"),
        "A distribution": plain_table("Distribution"),
    }
    lead = (
        "# Keys\n\nEvery key of a [problem file](format.md). A key marked ◆ is a decision, which takes a value, "
        "a list to\nchoose from, or a range. `python docs/make_reference.py` writes this page from the declarations."
    )
    return "\n\n".join([lead, *(f"## {title}\n\n{body}" for title, body in sections.items())]) + "\n"


OUTPUTS = {ROOT / "docs" / "keys.md": page, ROOT / "optalloc" / "io" / "problem.schema.json": schema}

if __name__ == "__main__":
    for path, make in OUTPUTS.items():
        write_text(path, make())
