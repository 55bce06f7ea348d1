"""Packing files and texts into the requests of a load, and what comes of one."""

import gzip
import io
import itertools
import os
import re
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

from tamarack.errors import InputError
from tamarack.v1 import tamarack_pb2 as api

FilePath: TypeAlias = str | os.PathLike[str]
Xml: TypeAlias = str | bytes
Sources: TypeAlias = FilePath | Mapping[str, Xml] | Iterable[FilePath | tuple[str, Xml]]

_PIECE_BYTES = 512 << 10
# What a piece is taken to cost beyond its data, so that empty files fill a request too.
_PIECE_OVERHEAD_BYTES = 64
_DECLARED_ENCODING = re.compile(r"""\A(\ufeff?<\?xml\s[^>]*?\bencoding\s*=\s*["'])[^"']*""")


@dataclass(frozen=True)
class Problem:
    """A file that was not stored, or a warning about one that was. Line 0 is no place."""

    uri: str
    line: int
    column: int
    cause: str
    records_stored: int

    def __str__(self) -> str:
        place = f":{self.line}:{self.column}" if self.line else ""
        kept = f" ({self.records_stored} records before it are stored)"
        return f"{self.uri}{place}: {self.cause}{kept if self.records_stored else ''}"


@dataclass
class LoadResult:
    documents: int = 0
    failures: list[Problem] = field(default_factory=list)
    warnings: list[Problem] = field(default_factory=list)
    # Of its last commit.
    version: int = field(default=0, compare=False)

    def add(self, response: api.LoadResponse) -> None:
        self.documents = response.documents_stored
        self.version = response.version
        for it in response.problems:
            problem = Problem(it.uri, it.line, it.column, it.cause, it.records_stored)
            (self.warnings if it.warning else self.failures).append(problem)


class LoadError(InputError):
    """Some files were not stored. All others were, unless the load was atomic."""

    def __init__(self, result: LoadResult) -> None:
        super().__init__(result)
        self.result = result

    def __str__(self) -> str:
        failures = self.result.failures
        more = f"; and {len(failures) - 5} more" if len(failures) > 5 else ""
        return "; ".join(map(str, failures[:5])) + more


def encoded(xml: Xml) -> bytes:
    """A string is sent as UTF-8, whatever encoding it declares."""
    if isinstance(xml, str):
        return _DECLARED_ENCODING.sub(r"\1UTF-8", xml).encode()
    if not isinstance(xml, bytes | bytearray):
        raise TypeError(f"XML is a str or bytes, not {type(xml).__name__}")
    return bytes(xml)


def _refuse(error: OSError) -> None:
    raise error


def _is_taken(file: Path, include: str) -> bool:
    if file.name.startswith("._") or "__MACOSX" in file.parts:
        return False
    folded = Path(str(file).lower())
    return any(folded.match(include.lower() + ending) for ending in ("", ".gz"))


def _files(path: Path, include: str) -> list[tuple[str, Path]]:
    """With the URIs that the command line gives them, in its order."""
    if not path.is_dir():
        path.stat()
        return [(path.name, path)]
    walked = os.walk(path, onerror=_refuse)
    found = (Path(folder, name) for folder, _, names in walked for name in names)
    taken = (file for file in found if _is_taken(file, include))
    named = [(file.relative_to(path).as_posix(), file) for file in taken]
    return sorted(named, key=lambda pair: os.fsencode(pair[0]))


def _documents(sources: Sources, include: str) -> Iterator[tuple[str, Path | bytes]]:
    listed: Iterable[FilePath | tuple[str, Xml]]
    if isinstance(sources, str | os.PathLike):
        listed = [sources]
    else:
        listed = sources.items() if isinstance(sources, Mapping) else sources
    paths: dict[str, Path] = {}
    searched: list[str] = []
    has_pairs = False
    for source in listed:
        if not isinstance(source, str | os.PathLike):
            uri, xml = source
            has_pairs = True
            yield uri, encoded(xml)
            continue
        searched.append(os.fspath(source))
        for uri, file in _files(Path(source), include):
            if paths.setdefault(uri, file) != file:
                raise InputError(f"{paths[uri]} and {file} would have the same URI, {uri!r}")
            yield uri, file
    if searched and not paths and not has_pairs:
        raise InputError(
            f"found no file that matches {include!r} in {', '.join(searched)}; "
            "include='*.ending' takes files with other endings"
        )


def _open(content: Path | bytes) -> io.BufferedIOBase:
    if isinstance(content, bytes):
        return io.BytesIO(content)
    return gzip.open(content) if content.suffix.lower() == ".gz" else content.open("rb")


def _pieces(uri: str, content: Path | bytes) -> Iterator[api.FilePiece]:
    try:
        with _open(content) as file:
            while len(data := file.read(_PIECE_BYTES)) == _PIECE_BYTES:
                yield api.FilePiece(uri=uri, data=data)
                uri = ""
    except (OSError, EOFError, zlib.error) as error:
        yield api.FilePiece(uri=uri, last=True, failure=str(error))
    else:
        yield api.FilePiece(uri=uri, data=data, last=True)


class Requests:
    """gRPC takes them on a thread of its own, and would only log an exception there."""

    def __init__(self, sources: Sources, include: str, options: api.LoadOptions) -> None:
        self.exception: Exception | None = None
        """What has ended the requests early. The documents before it are loaded."""
        documents = _documents(sources, include)
        # Sources that fail before their first document do so here, and so create no collection.
        first = list(itertools.islice(documents, 1))
        self._documents = itertools.chain(first, documents)
        self._options = options

    def __iter__(self) -> Iterator[api.LoadRequest]:
        request, size = api.LoadRequest(options=self._options), 0
        try:
            for uri, content in self._documents:
                for piece in _pieces(uri, content):
                    request.pieces.append(piece)
                    size += len(piece.data) + len(piece.uri) + _PIECE_OVERHEAD_BYTES
                    if size >= _PIECE_BYTES:
                        yield request
                        request, size = api.LoadRequest(), 0
        except Exception as exception:  # noqa: BLE001
            self.exception = exception
        request.commit = self._options.atomic and self.exception is None
        yield request
