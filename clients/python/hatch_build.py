"""Generates the package `tamarack.v1` from the repository's `.proto` files at each build."""

from pathlib import Path
from typing import Any

from grpc_tools import protoc
from hatchling.builders.config import BuilderConfig
from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class Stubs(BuildHookInterface[BuilderConfig]):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        root = Path(self.root)
        if (root / "PKG-INFO").exists():
            return  # A source distribution has the stubs, and no `.proto` file.
        protos, source = root.parent.parent / "proto", root / "src"
        flags = [f"--proto_path={protos}", f"--python_out={source}", f"--pyi_out={source}"]
        files = [file.relative_to(protos).as_posix() for file in protos.glob("tamarack/v1/*.proto")]
        if protoc.main(["protoc", *flags, *sorted(files)]) != 0:
            raise RuntimeError(f"cannot generate the stubs from {protos}")
        (source / "tamarack/v1/__init__.py").touch()
