"""Versions, and what commits have done."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal, TypeAlias

from tamarack.errors import InputError
from tamarack.v1 import tamarack_pb2 as api

Version: TypeAlias = int | str | datetime
"""A commit's number, or a time. A text without a timezone is in UTC."""


@dataclass(frozen=True)
class Document:
    """A document without its content. `bytes` is what its nodes and text take in memory."""

    uri: str
    version: int
    modified: datetime
    bytes: int


@dataclass(frozen=True)
class Change:
    """What a commit has done to one document."""

    version: int
    time: datetime
    uri: str
    change: Literal["put", "delete"]


def version_text(version: Version | None) -> str:
    """As requests have it. A `datetime` without a timezone is local, as everywhere in Python."""
    if isinstance(version, datetime):
        return version.astimezone().isoformat()
    if version == "":
        raise InputError("an empty text is neither a version nor a time")
    return "" if version is None else str(version)


def document_of(listed: api.ListedDocument) -> Document:
    modified = datetime.fromisoformat(listed.modified)
    return Document(listed.uri, listed.version, modified, listed.bytes)


def change_of(change: api.Change) -> Change:
    kind: Literal["put", "delete"] = "put" if change.kind == api.CHANGE_KIND_PUT else "delete"
    return Change(change.version, datetime.fromisoformat(change.time), change.uri, kind)
