"""A query's responses as an iterator of Python's values."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Self

from tamarack.errors import UnavailableError, translating
from tamarack.v1 import tamarack_pb2 as api
from tamarack.values import native


@dataclass(frozen=True)
class Stats:
    results: int
    documents_read: int
    fragments_read: int
    # It depends on how the shards' segments have been merged, so equality leaves it out.
    index_bytes_read: int = field(default=0, compare=False)
    # Of an updating query. It has no version if it has changed nothing.
    documents_changed: int = 0
    version: int | None = None


class Results(Iterator[Any]):
    """Items arrive as they are asked for. Closing or dropping it stops the query."""

    def __init__(
        self, responses: Iterator[api.QueryResponse], cancel: Callable[[], object], query: str
    ) -> None:
        self.stats: Stats | None = None
        """Set once the last item has arrived."""
        self._responses = responses
        self._cancel = cancel
        self._query = query
        self._items: Iterator[api.Item] = iter(())
        self._is_closed = False

    def __next__(self) -> Any:
        if self._is_closed:
            raise ValueError("the results are closed")
        return self._value()

    def _note(self, response: api.QueryResponse) -> None:
        if response.HasField("stats"):
            stats = response.stats
            self.stats = Stats(
                stats.results,
                stats.documents_read,
                stats.fragments_read,
                stats.index_bytes_read,
                stats.documents_changed,
                stats.committed_version or None,
            )

    def close(self) -> None:
        self._is_closed = True
        self._cancel()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _piece(self) -> api.Item:
        while (item := next(self._items, None)) is None:
            if self.stats is not None:
                raise StopIteration
            with translating(self._query):
                response = next(self._responses, None)
            if response is None:
                raise UnavailableError("the server ended the result before its end")
            self._items = iter(response.items)
            self._note(response)
        return item

    def _value(self) -> Any:
        item = self._piece()
        texts = [item.text]
        while item.continues:
            item = self._piece()
            texts.append(item.text)
        match item.type:
            case "map(*)":
                return {self._value(): self._value() for _ in range(int(item.text))}
            case "array(*)":
                return [self._value() for _ in range(int(item.text))]
            case "sequence":
                return [self._value() for _ in range(int(item.text))] or None
        return native(item.type, "".join(texts))
