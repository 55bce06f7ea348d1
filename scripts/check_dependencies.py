"""Fails if a crate depends on something that the table of crates in ARCHITECTURE.md forbids."""

import json
import re
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PAGE = "ARCHITECTURE.md"


@dataclass(frozen=True)
class Rule:
    may_use: list[str]
    never_reaches: list[str]


def cargo(*arguments: str) -> str:
    command = [str(ROOT / "scripts/cargo"), *arguments, "--locked"]
    return subprocess.run(command, cwd=ROOT, check=True, text=True, stdout=subprocess.PIPE).stdout


def rules_by_folder() -> dict[str, Rule]:
    section = (ROOT / PAGE).read_text().split("\n## Crates\n")[1].split("\n## ")[0]
    rules = {}
    for row in re.findall(r"^\| `.*", section, flags=re.MULTILINE):
        folder, _, may_use, never = (re.findall(r"`(.+?)`", it) for it in row.split("|")[1:5])
        rules[folder[0].rstrip("/")] = Rule(may_use, never)
    return rules


def faults() -> Iterator[str]:
    rules = rules_by_folder()
    for package in json.loads(cargo("metadata", "--no-deps", "--format-version=1"))["packages"]:
        folder = Path(package["manifest_path"]).parent.relative_to(ROOT).as_posix()
        if (rule := rules.pop(folder, None)) is None:
            yield f"{folder} has no row"
            continue
        for dependency in package["dependencies"]:
            if "path" in dependency and dependency["kind"] != "dev":
                name = Path(dependency["path"]).name
                if name not in rule.may_use:
                    yield f"{folder} may not use {name}"
        tree = cargo("tree", "--package", package["name"], "--edges=normal", "--prefix=none")
        reached = {line.split()[0] for line in tree.splitlines()}
        for name in sorted(reached.intersection(rule.never_reaches)):
            yield f"{folder} may not reach {name}"
    yield from (f"{folder} is no crate of the workspace" for folder in rules)


if __name__ == "__main__":
    sys.exit("\n".join(f"{PAGE}: {fault}" for fault in faults()) or None)
