"""The client of the Tamarack XML database. Begin with `connect`."""

from tamarack import forking  # noqa: F401
from tamarack.client import Client, Compaction, Plan, connect
from tamarack.errors import (
    AccessError,
    ChangedError,
    DeadlineError,
    Error,
    InputError,
    NotFoundError,
    QueryError,
    UnavailableError,
)
from tamarack.loading import LoadError, LoadResult, Problem
from tamarack.results import Results, Stats
from tamarack.tables import Partition, Table, TableStats
from tamarack.values import Node

__all__ = [
    "AccessError",
    "ChangedError",
    "Client",
    "Compaction",
    "DeadlineError",
    "Error",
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
