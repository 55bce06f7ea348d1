"""The client of the Tamarack XML database. Begin with `connect`."""

from tamarack import forking  # noqa: F401
from tamarack.client import Client, Compaction, Plan, connect
from tamarack.errors import (
    AccessError,
    ChangedError,
    ConflictError,
    DeadlineError,
    Error,
    HistoryError,
    InputError,
    NotFoundError,
    QueryError,
    UnavailableError,
)
from tamarack.history import Change, Document
from tamarack.loading import LoadError, LoadResult, Problem
from tamarack.results import Results, Stats
from tamarack.tables import Partition, Table, TableStats
from tamarack.values import Node

__all__ = [
    "AccessError",
    "Change",
    "ChangedError",
    "Client",
    "Compaction",
    "ConflictError",
    "DeadlineError",
    "Document",
    "Error",
    "HistoryError",
    "InputError",
    "LoadError",
    "LoadResult",
    "Node",
    "NotFoundError",
    "Partition",
    "Plan",
    "Problem",
    "QueryError",
    "Results",
    "Stats",
    "Table",
    "TableStats",
    "UnavailableError",
    "connect",
]
