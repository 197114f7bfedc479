"""Checks the shape of the Rust crates: no files import each other, and Draft has methods only where it should.

Run it from the repository's root. It reads `use` items and paths as text. A re-export is no import: whoever uses
the item imports the file that defines it.
"""

import re
import sys
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

Module = tuple[str, ...]

DRAFT_HOMES = ("draft", "authority", "money")
UNIT_TESTS = re.compile(r"#\[cfg\(test\)\]\s*mod \w+ \{.*", re.DOTALL)
NOT_CODE = re.compile(r"""r#".*?"#|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])'|//[^\n]*|pub\(in [^)]*\)""", re.DOTALL)
USE = re.compile(r"(pub\S* )?\buse ([^;<]*);")
INNERMOST_GROUP = re.compile(r"([\w:]*)\{([^{}]*)\}")
QUALIFIED = re.compile(r"(?<![\w:$])\w+(?:::\w+)+")


def paths_in(tree: str) -> list[list[str]]:
    """`a::{b, c::d as e}` gives a::b and a::c::d."""
    tree = re.sub(r" as \w+|\s", "", tree)
    while "{" in tree:
        tree = INNERMOST_GROUP.sub(lambda it: ",".join(it[1] + item for item in it[2].split(",") if item), tree)
    return [path.split("::") for path in tree.split(",")]


class Crate:
    def __init__(self, source: Path) -> None:
        self.files: dict[Module, Path] = {}
        for file in source.rglob("*.rs"):
            parts = file.relative_to(source).with_suffix("").parts
            self.files[parts[:-1] if parts[-1] in ("mod", "lib", "main") else parts] = file
        self.code = {it: NOT_CODE.sub("", UNIT_TESTS.sub("", file.read_text())) for it, file in self.files.items()}

    def uses(self, module: Module) -> Iterator[tuple[list[str], bool]]:
        """Each path, with whether it is re-exported."""
        for visibility, tree in USE.findall(self.code[module]):
            for path in paths_in(tree):
                yield path, bool(visibility)

    def defines(self, module: Module, name: str) -> bool:
        return (
            re.search(rf"\b(struct|enum|trait|fn|type|const|static) {re.escape(name)}\b", self.code[module]) is not None
        )

    def home_of(self, module: Module, path: list[str]) -> Module | None:
        """The module that defines what `path` names in `module`, if that is in this crate."""
        if path[0] not in ("crate", "self", "super") and (*module, path[0]) not in self.files:
            return None
        for name in path:
            if name == "crate":
                module = ()
            elif name == "super":
                module = module[:-1]
            elif (*module, name) in self.files:
                module = (*module, name)
            elif name != "self":
                return self.home_of_item(module, name)
        return module

    def home_of_item(self, module: Module, name: str) -> Module | None:
        for path, _ in self.uses(module):
            if path[-1] == name != "*":
                return self.home_of(module, path)
            if path[-1] == "*" and (source := self.home_of(module, path[:-1])) and self.defines(source, name):
                return source
        return module

    def imports(self, module: Module) -> set[Path]:
        body = re.sub(r"\bmod \w+;", "", USE.sub("", self.code[module]))
        words = set(re.findall(r"\w+", body))
        paths = [path for path, is_exported in self.uses(module) if not is_exported or path[-1] in words]
        homes = (self.home_of(module, path) for path in [*paths, *(it.split("::") for it in QUALIFIED.findall(body))])
        return {self.files[home] for home in homes if home is not None and home != module}

    def faults(self) -> Iterator[str]:
        try:
            TopologicalSorter({file: self.imports(module) for module, file in self.files.items()}).prepare()
        except CycleError as error:
            yield "these import each other: " + ", ".join(map(str, error.args[1][1:]))
        for module, file in self.files.items():
            if re.search(r"impl(<[^>]*>)? Draft<", self.code[module]) and module[0] not in DRAFT_HOMES:
                yield f"{file} gives Draft a method; write a function that takes the draft"


def main() -> None:
    crates = [Crate(source) for source in sorted(Path("crates").glob("*/src"))]
    if not crates:
        sys.exit("no crates are here; run it from the repository's root")
    if faults := [fault for crate in crates for fault in crate.faults()]:
        sys.exit("\n".join(faults))


if __name__ == "__main__":
    main()
