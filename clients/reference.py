"""Writes the manual's reference of methods, refusals, settings, metrics and commands from the code.

    python3 clients/reference.py BINARY [--check]

With --check it writes nothing, and fails if a page is stale.
"""

import math
import re
import subprocess
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from generate import Api, Json, bare, description, discover, fields, has_first, params_of, words

ROOT = Path(__file__).parent.parent
CONFIG = "crates/server/src/config.rs"
BOUNDS = "crates/protocol/src/wire/bounds.rs"
# For each table of the config file: its field in `Config`, its heading, and the struct that has its keys.
TABLES = [
    ("assets", "[[assets]]", "crates/protocol/src/money/asset.rs", "Asset"),
    ("auth", "[auth]", CONFIG, "AuthConfig"),
    ("ledger", "[ledger]", CONFIG, "LedgerConfig"),
    ("limits", "[limits]", BOUNDS, "Limits"),
    ("chain", "[chain]", "crates/server/src/chain_config.rs", "ChainConfig"),
]
COMMENT = r"(?P<comment>(?:^ *///.*\n)*)(?:^ *#\[.*\n)*"
NEEDS = {
    "nothing": "Anyone may call it.",
    "read": "It needs a login or a signature.",
    "signature": "It needs a signature.",
    "admin": "It needs the admin token.",
}
BEARINGS = {
    "Transient": "Try again",
    "Inconclusive": "",
    "AfterLookup": "After lookup",
    "Final": "Final",
    "RequestUsed": "Final",
}
SHARED_FLAGS = {"whoami": "The commands that sign with a key", "migrate": "The commands that work on a broker's data"}


def table(headings: list[str], rows: Iterable[list[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |" for line in lines)


def source(path: str) -> str:
    return (ROOT / path).read_text()


def comment_of(item: re.Match[str]) -> str:
    text = " ".join(item["comment"].replace("///", "").split())
    return text or sys.exit(f"{item['name']} has no doc comment, so the reference cannot say what it means")


def type_of(schema: Json | bool) -> str:
    schema = bare(schema)
    if "$ref" in schema:
        name = schema["$ref"].rsplit("/", 1)[1]
        return f"[{name}](#{name.lower()})"
    if schema.get("type") == "array":
        return f"list of {type_of(schema.get('items', True))}"
    return str(schema.get("type", "any"))


def field_table(heading: str, listed: Iterable[tuple[str, Json, bool]]) -> str:
    rows = [[f"`{name}{'' if is_there else '?'}`", type_of(it), description(it)] for name, it, is_there in listed]
    return table([heading, "Type", "Note"], rows) if rows else ""


def methods(api: Api) -> Iterator[str]:
    yield "# Methods"
    yield (
        "Methods, params and results are the same in [both dialects](protocol.md). A `?` marks what is optional. "
        "On JSON-RPC, a signed call also has a [`proof`](protocol.md#signing-a-call). "
        "[Keys](keys.md), [payments](payments.md) and [app sessions](app-sessions.md) have the rules."
    )
    yield " · ".join(f"[`{name}`](#{name.replace('.', '')})" for name in api.methods)
    for name, method in api.methods.items():
        result = bare(method["result"]["schema"])
        gives = f" It gives {type_of(result)}" if result.get("type") != "null" else ""
        first = ", and [`first`](payments.md#who-paid) under an attempt" if has_first(method) else ""
        yield f"### {name}"
        yield f"{method['summary']} {NEEDS[method['x-needs']]}{gives}{first}{'.' if gives else ''}"
        params = sorted(params_of(method), key=lambda it: not it["required"])
        yield field_table("Param", ((it["name"], it["schema"], it["required"]) for it in params))
    yield "## Events"
    yield table(["`type`", "Fields"], ([f"`{kind}`", type_of(it)] for kind, it in api.events.items()))
    yield "## Types"
    for name, schema in api.schemas.items():
        yield f"### {name}"
        yield description(schema)
        yield field_table("Field", fields(schema))
        yield f"One of {', '.join(f'`{word}`' for word in words(schema))}." if words(schema) else ""


def refusals() -> Iterator[str]:
    row = COMMENT + r'^ *\w+ = (?P<code>-?\d+), "(?P<name>\w+)", (?P<bearing>\w+),'
    found = sorted(re.finditer(row, source("crates/protocol/src/refusal.rs"), re.M), key=lambda it: int(it["code"]))
    yield "# Refusals"
    yield (
        "Match on the reason or the code, which never change. A refused request changes nothing, with one exception: "
        "`outcome_unknown`. The last column says what the refusal of a retry means for "
        "[a payment in doubt](payments.md#after-a-lost-answer). [Details](methods.md#details) lists the details' types."
    )
    yield table(
        ["Reason", "Code", "Meaning", "Details", "For a retry"],
        (
            [f"`{it['name']}`", it["code"], meaning, details.rstrip("."), BEARINGS[it["bearing"]]]
            for it in found
            for meaning, _, details in [comment_of(it).partition(" Details: ")]
        ),
    )


def default_of(text: str, field: re.Match[str]) -> str:
    """A number or a flag is read from the code, and anything else from the end of the field's comment."""
    name = field["name"]
    if stated := comment_of(field).partition(" Default: ")[2]:
        return stated.rstrip(".")
    if value := re.search(rf"(?:^ +{name}:|fn default_{name}\(.*\{{)\s+([\d_ *]+|true|false),?$", text, re.M):
        factors = value[1].split("*")
        return f"`{math.prod(map(int, factors)) if value[1][0].isdigit() else value[1]}`"
    return "none" if field["type"].startswith("Option<") else "required"


def keys_of(path: str, struct: str) -> list[re.Match[str]]:
    body = source(path).partition(f"pub struct {struct} {{\n")[2].partition("\n}")[0]
    return list(re.finditer(COMMENT + r"^ *pub (?P<name>\w+): (?P<type>.*),$", body, re.M))


def key_table(path: str, keys: Iterable[re.Match[str]]) -> str:
    rows = ([f"`{it['name']}`", default_of(source(path), it), comment_of(it).partition(" Default: ")[0]] for it in keys)
    return table(["Key", "Default", "Meaning"], rows)


def settings() -> Iterator[str]:
    top = {it["name"]: it for it in keys_of(CONFIG, "Config")}
    yield "# Settings"
    yield (
        "These are the keys of [the config file](../guides/operating.md#configure). "
        "[`serve`](commands.md#serve) has flags and variables for the first few."
    )
    yield key_table(CONFIG, (it for name, it in top.items() if name not in [table[0] for table in TABLES]))
    for name, heading, path, struct in TABLES:
        yield from [f"## {name.capitalize()}", f"`{heading}`: {comment_of(top[name])}"]
        yield key_table(path, keys_of(path, struct))
    constants = re.finditer(COMMENT + r"^ *pub const (?P<name>\w+): \w+ = (?P<value>\d+);", source(BOUNDS), re.M)
    yield "## Fixed bounds"
    yield table(["What", "At most"], ([comment_of(it).rstrip("."), it["value"]] for it in constants))


def metrics() -> Iterator[str]:
    code = source("crates/server/src/metrics.rs")
    counters = re.findall(r"^ +(\w+): .*\bCounter\b", code, re.M)
    described = re.findall(r'"([a-z_]+)",\s+"([A-Z1][^"]+?)\.?"', code)
    yield "# Metrics"
    yield "The admin listener serves these at [`/metrics`](../guides/operating.md#watch-it)."
    rows = ([f"`valetkey_{name}{'_total' if name in counters else ''}`", text] for name, text in described)
    yield table(["Metric", "Shows"], rows)


def help_of(binary: str, path: list[str], flag: str) -> str:
    return subprocess.run([binary, *path, flag], env={}, capture_output=True, text=True, check=True).stdout


def section_of(text: str, name: str) -> list[list[str]]:
    """The rows of one part of a short help, each as what to type and what it means."""
    body = re.sub(r"\n {10}(?=\S)", "  ", text.partition(f"\n{name}:\n")[2].partition("\n\n")[0])
    rows = (re.split(r"\s{2,}", line.strip(), maxsplit=1) for line in body.splitlines())
    return [[row[0], row[1] if len(row) > 1 else ""] for row in rows if row[0] not in ("help", "-h, --help")]


def flag_table(rows: list[list[str]]) -> str:
    cells = ([f"`{typed}`", re.sub(r"\[env: (\w+)=?\]", r"[variable: `\1`]", means)] for typed, means in rows)
    return table(["Argument or flag", "Meaning"], cells) if rows else ""


def commands_below(binary: str, path: list[str], shared: dict[str, list[list[str]]]) -> Iterator[str]:
    for name, _ in section_of(help_of(binary, path, "-h"), "Commands"):
        command = [*path, name]
        short = help_of(binary, command, "-h")
        about, _, usage = help_of(binary, command, "--help").partition("\n\nUsage: ")
        summary, _, details = about.partition("\n\n")
        yield from [f"{'#' * (len(command) + 1)} {' '.join(command)}", f"{summary.rstrip('.')}.", details]
        if section_of(short, "Commands"):
            yield from commands_below(binary, command, shared)
            continue
        rows = section_of(short, "Arguments") + section_of(short, "Options")
        examples = re.findall(r"^  (valetkey .*)", short, re.M)
        yield "\n".join(["```text", usage.splitlines()[0], "", *examples, "```"])
        for group in shared.values():
            if all(row in rows for row in group):
                rows = [row for row in rows if row not in group]
                names = re.findall(r"--[\w-]+", " ".join(typed for typed, _ in group))
                yield f"It takes the [shared flags](#shared-flags) `{'`, `'.join(names)}`."
        yield flag_table(rows)


def commands(binary: str) -> Iterator[str]:
    shared = {title: section_of(help_of(binary, [name], "-h"), "Options") for name, title in SHARED_FLAGS.items()}
    yield "# Commands"
    yield (
        "This is what `valetkey COMMAND --help` prints. "
        "[The command line](command-line.md) has what the commands share: key files, names of keys, and exit codes."
    )
    yield "## Shared flags"
    for title, rows in shared.items():
        yield from [f"{title} take these:", flag_table(rows)]
    yield from commands_below(binary, [], shared)


def main() -> None:
    binary = sys.argv[1]
    pages = {"methods": methods(discover(binary)), "refusals": refusals(), "settings": settings()}
    for name, parts in {**pages, "metrics": metrics(), "commands": commands(binary)}.items():
        path = ROOT / f"docs/reference/{name}.md"
        text = "\n\n".join(["<!-- Generated by clients/reference.py. Do not edit. -->", *filter(None, parts)]) + "\n"
        if "--check" not in sys.argv:
            path.write_text(text)
        elif path.read_text() != text:
            sys.exit(f"{path.relative_to(ROOT)} is stale; run `just generate`")


if __name__ == "__main__":
    main()
