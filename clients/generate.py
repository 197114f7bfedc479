"""Writes both clients' wire types from what a broker says of itself in rpc.discover.

    python3 clients/generate.py BINARY [--check]

With --check it writes nothing, and fails if a file is stale.
"""

import json
import keyword
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.request import ProxyHandler, Request, build_opener

Json = dict[str, Any]

HERE = Path(__file__).parent
NOTICE = "Generated from rpc.discover by clients/generate.py. Do not edit."
TOKEN = "a-token-for-a-broker-that-holds-nothing"
# A client chooses these, so they can be too large for a JavaScript number.
WIDE_FIELDS = {"nonce", "challenge", "quorum", "weights", "req_id", "expected", "received"}
HEX = {"Account", "Address", "FixedBytes", "Signature"}
# The clients add these themselves.
PROOF_PARAMS = {"proof", "valid_until"}
# Fields that must stay out of a logged result.
SECRETS = ("jwt_token", "invitation")
# A Python class takes its fields by position too, so those that follow a release go last, in this order.
LATER_FIELDS = {
    "KeyDetails": ["own_expires_at", "powers", "refusals"],
    "Payment": ["balance", "change", "counterparty", "key", "kind", "refund_of"],
}
# What the calls that pay give back. In Python these have the attribute `first`.
PAYMENTS = ("Transaction", "HoldInfo", "WithdrawalInfo", "ApprovalInfo")
LATER_PARAMS = "The params, by method, that an earlier broker would ignore."
# The lists in x-reasons that the clients go by.
BEARINGS = {
    "after_lookup": "These come only after the reference is looked up, so no earlier try had got through by then.",
    "final": "Every try at the payment would get one of these, for good.",
}


@dataclass(frozen=True)
class Api:
    methods: dict[str, Json]
    schemas: dict[str, Json]
    reasons: list[str]
    bearings: dict[str, list[str]]

    @property
    def events(self) -> Json:
        events: Json = self.methods["subscribe_events"]["x-events"]
        return events

    @property
    def later_params(self) -> dict[str, list[str]]:
        return {name: it["x-later-params"] for name, it in self.methods.items() if "x-later-params" in it}


def discover(binary: str) -> Api:
    with tempfile.TemporaryDirectory() as folder:
        command = [binary, "serve", "--data-dir", folder, "--listen", "127.0.0.1:0", "--admin-listen", "127.0.0.1:0"]
        with subprocess.Popen(
            command, env={"VALETKEY_ADMIN_TOKEN": TOKEN}, stderr=subprocess.PIPE, text=True
        ) as broker:
            try:
                log = ""
                for line in broker.stderr or []:
                    log += line
                    if "operator: http://" in line:
                        break
                documents = [ask(host) for host in re.findall(r"(?:SDK: ws|operator: http)://([\d.:]+)", log)]
            finally:
                broker.terminate()
    if len(documents) != 2:
        sys.exit(f"the broker did not start:\n{log}")
    methods = {method["name"]: method for document in documents for method in document["methods"]}
    schemas = {name: schema for document in documents for name, schema in document["components"]["schemas"].items()}
    # The released class of a transfer event is that of a transfer's result, and programs match on it.
    schemas["Transactions"] = schemas.pop("TransferUpdate")
    methods["subscribe_events"]["x-events"]["transfer"] = {"$ref": "#/components/schemas/Transactions"}
    reasons = sorted(documents[0]["components"]["errors"])
    return Api(dict(sorted(methods.items())), dict(sorted(schemas.items())), reasons, documents[0]["x-reasons"])


def ask(host: str) -> Json:
    call = json.dumps({"jsonrpc": "2.0", "id": 1, "method": "rpc.discover"}).encode()
    headers = {"Content-Type": "application/json", "Authorization": f"Bearer {TOKEN}"}
    with build_opener(ProxyHandler({})).open(Request(f"http://{host}", call, headers), timeout=10) as response:
        document: Json = json.load(response)["result"]
        return document


def bare(schema: Json | bool) -> Json:
    """A schema without the null that marks it optional. The broker leaves such a field out."""
    if isinstance(schema, bool):
        return {}
    listed: list[Json] = schema.get("allOf") or schema.get("anyOf") or []
    choices = [choice for choice in listed if choice != {"type": "null"}]
    if choices:
        return bare(choices[0])
    kind = schema.get("type")
    return {**schema, "type": kind[0]} if isinstance(kind, list) else schema


def words(schema: Json) -> list[str]:
    own = schema.get("enum", [schema["const"]] if "const" in schema else [])
    return [*own, *(word for choice in schema.get("oneOf", []) for word in words(choice))]


def fields(schema: Json) -> Iterator[tuple[str, Json, bool]]:
    """Each with whether it is always there. Those come first."""
    properties = schema.get("properties", {})
    required = [
        *schema.get("required", []),
        *(name for name, it in properties.items() if it is not True and "default" in it),
    ]
    for name in [*required, *(name for name in properties if name not in required)]:
        yield name, properties[name], name in required


def later_ones_last(name: str, schema: Json) -> list[tuple[str, Json, bool]]:
    later = LATER_FIELDS.get(name, [])
    return sorted(fields(schema), key=lambda field: later.index(field[0]) if field[0] in later else -1)


def params_of(method: Json) -> list[Json]:
    return [param for param in method["params"] if param["name"] not in PROOF_PARAMS]


def has_first(method: Json) -> bool:
    """Whether its result gains `first` under an attempt."""
    schema = method["result"]["schema"]
    return isinstance(schema, dict) and any("first" in part.get("properties", {}) for part in schema.get("allOf", []))


def description(schema: Json | bool) -> str:
    text = "" if isinstance(schema, bool) else schema.get("description", "")
    return re.sub(r"\[(`[^`]+`)\](\([^)]*\))?", r"\1", " ".join(text.split()))


def typescript_type(schema: Json | bool, field: str = "") -> str:
    schema = bare(schema)
    if "$ref" in schema:
        return str(schema["$ref"]).rsplit("/", 1)[1]
    if words(schema):
        return " | ".join(json.dumps(word) for word in words(schema))
    if schema.get("type") == "array":
        return f"{typescript_type(schema['items'], field)}[]"
    integer = "Wide" if field in WIDE_FIELDS else "number"
    return {"string": "string", "integer": integer, "boolean": "boolean", "null": "null"}.get(
        schema.get("type", ""), "unknown"
    )


def typescript(api: Api) -> Iterator[str]:
    def comment(text: str, indent: str = "") -> Iterator[str]:
        if text:
            yield f"{indent}/** {text} */"

    yield f"// {NOTICE}\n"
    yield "/** A whole number that a client chose. It comes as a bigint if a number cannot hold it. */"
    yield "export type Wide = number | bigint;\n"
    yield "export interface Attempted {"
    yield "  /** Whether a request under this attempt made the change. Otherwise it had been made before. */"
    yield "  readonly first?: boolean;\n}\n"
    for name, schema in api.schemas.items():
        yield from comment(description(schema))
        if "properties" not in schema:
            yield f"export type {name} = {'`0x${string}`' if name in HEX else typescript_type(schema)};\n"
            continue
        yield f"export interface {name} {{"
        for field, kind, is_required in fields(schema):
            yield from comment(description(kind), "  ")
            yield f"  {field}{'' if is_required else '?'}: {typescript_type(kind, field)};"
        yield "}\n"
    yield "export type Reason =" + "".join(f'\n  | "{reason}"' for reason in api.reasons) + ";\n"
    events = (f'\n  | ({{ type: "{name}" }} & {typescript_type(schema)})' for name, schema in api.events.items())
    yield f"export type Event ={''.join(events)};\n"
    yield "export interface Methods {"
    for name, method in api.methods.items():
        params = "; ".join(
            f"{it['name']}{'' if it['required'] else '?'}: {typescript_type(it['schema'], it['name'])}"
            for it in params_of(method)
        )
        yield from comment(method.get("summary", ""), "  ")
        params = f"{{ {params} }}" if params else "Record<string, never>"
        result = typescript_type(method["result"]["schema"]) + (" & Attempted" if has_first(method) else "")
        yield f'  "{name}": {{ params: {params}; result: {result} }};'
    yield "}\n"
    yield "export const METHODS: Record<keyof Methods, { needs: string; params: readonly string[] }> = {"
    for name, method in api.methods.items():
        names = json.dumps([param["name"] for param in params_of(method)])
        yield f'  "{name}": {{ needs: "{method.get("x-needs", "nothing")}", params: {names} }},'
    yield "};\n"
    yield from comment(LATER_PARAMS)
    yield f"export const LATER_PARAMS: Record<string, readonly string[]> = {json.dumps(api.later_params)};"
    for name, item in [("OPERATIONS", "Operation"), ("POWERS", "Power")]:
        yield f"export const {name}: readonly {item}[] = {json.dumps(words(api.schemas[item]))};"
    for name, meaning in BEARINGS.items():
        yield from comment(meaning)
        yield f"export const {name.upper()}: readonly Reason[] = {json.dumps(api.bearings[name])};"


def python_type(api: Api, schema: Json | bool, *, is_raw: bool = False) -> str:
    """`is_raw` is for a value that stays as JSON has it."""
    schema = bare(schema)
    if "$ref" in schema:
        name = str(schema["$ref"]).rsplit("/", 1)[1]
        if "properties" in api.schemas[name] or words(api.schemas[name]):
            return name
        converted = {} if is_raw else {"Amount": "Decimal", "Change": "Decimal", "Timestamp": "datetime"}
        return converted.get(name) or python_type(api, api.schemas[name])
    if words(schema):
        return f"Literal[{', '.join(json.dumps(word) for word in words(schema))}]"
    if schema.get("type") == "array":
        return f"list[{python_type(api, schema['items'])}]"
    return {"string": "str", "integer": "int", "boolean": "bool"}.get(schema.get("type", ""), "Any")


def python(api: Api) -> Iterator[str]:
    def docstring(text: str) -> Iterator[str]:
        if text:
            yield f'    """{text.replace(chr(34), chr(39))}"""'

    yield f'"""The broker\'s results. {NOTICE}"""\n'
    yield "from __future__ import annotations\n"
    yield "from dataclasses import dataclass, field as _field"
    yield "from datetime import datetime\nfrom decimal import Decimal"
    yield "from typing import Any, Literal, TypedDict\n"
    yield "from ._core.attempted import Attempted\n"
    for name, schema in api.schemas.items():
        if words(schema):
            yield f"{name} = {python_type(api, schema)}"
    yield f"Reason = {python_type(api, {'enum': api.reasons})}"
    for name, schema in api.schemas.items():
        if "properties" not in schema:
            continue
        is_raw = name == "Details"
        yield "\n"
        yield (
            f"class {name}(TypedDict, total=False):"
            if is_raw
            else f"@dataclass(frozen=True, slots=True)\nclass {name}{'(Attempted)' if name in PAYMENTS else ''}:"
        )
        yield from docstring(description(schema))
        for field, kind, is_required in later_ones_last(name, schema):
            optional = "" if is_required or is_raw else " | None = None"
            if field in SECRETS:
                optional = " = _field(repr=False)" if is_required else " | None = _field(default=None, repr=False)"
            attribute = f"{field}_" if keyword.iskeyword(field) else field
            yield f"    {attribute}: {python_type(api, kind, is_raw=is_raw)}{optional}"
            yield from docstring(description(kind))
    kinds = {name: python_type(api, schema) for name, schema in api.events.items()}
    yield f"\n\nEvent = {' | '.join(kinds.values())}"
    by_name = ", ".join(f'"{name}": {kind}' for name, kind in kinds.items())
    yield f"EVENTS: dict[str, type[Event]] = {{{by_name}}}\n"
    yield "METHODS: dict[str, tuple[str, list[str]]] = {"
    for name, method in api.methods.items():
        names = json.dumps([param["name"] for param in params_of(method)])
        yield f'    "{name}": ("{method.get("x-needs", "nothing")}", {names}),'
    yield '}\n"""What each method needs, and the names of its params."""'
    yield f'\nLATER_PARAMS: dict[str, list[str]] = {json.dumps(api.later_params)}\n"""{LATER_PARAMS}"""'
    for name, meaning in BEARINGS.items():
        yield f'\n{name.upper()}: list[Reason] = {json.dumps(api.bearings[name])}\n"""{meaning}"""'


def main(binary: str, *flags: str) -> None:
    api = discover(binary)
    for path, lines in [("typescript/src/wire.ts", typescript(api)), ("python/src/valetkey/wire.py", python(api))]:
        file, text = HERE / path, "\n".join(lines) + "\n"
        if "--check" not in flags:
            file.write_text(text, encoding="utf-8")
        elif file.read_text(encoding="utf-8") != text:
            sys.exit(f"clients/{path} is stale; run: python3 clients/generate.py {binary}")


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[2:] not in ([], ["--check"]):
        sys.exit(__doc__)
    main(*sys.argv[1:])
