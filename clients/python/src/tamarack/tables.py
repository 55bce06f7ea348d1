"""Tables, read over Arrow Flight.

A ticket gives the same rows each time or fails. So a stream whose server is lost goes on at another,
passing over the rows that it has given already.
"""

import json
import queue
import threading
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any, cast

import pyarrow as pa
from pyarrow import flight

from tamarack.errors import UnavailableError, translating
from tamarack.servers import Address, Servers, Settings
from tamarack.values import Variables, bindings

_MOST_THREADS = 8


@dataclass
class TableStats:
    """What a read cost. `bad_cells` counts, by column, the errors that were read as nulls."""

    documents_read: int = 0
    fragments_read: int = 0
    bad_cells: Counter[str] = field(default_factory=Counter)
    first_error: str | None = None
    index_bytes_read: int = field(default=0, compare=False)

    def add(self, summary: Mapping[str, Any]) -> None:
        self.documents_read += summary["documents_read"]
        self.fragments_read += summary["fragments_read"]
        # A server of release 0.1 does not count them.
        self.index_bytes_read += summary.get("index_bytes_read", 0)
        self.bad_cells.update(summary["bad_cells"])
        self.first_error = self.first_error or summary.get("first_error")


@dataclass(frozen=True)
class Partition:
    """Some of a table's rows. It can be pickled and read in another process, and holds the token."""

    settings: Settings
    ticket: bytes = field(repr=False)
    locations: tuple[Address, ...] = ()

    def batches(
        self, on_summary: Callable[[Mapping[str, Any]], None] = lambda _: None
    ) -> Generator[pa.RecordBatch, None, None]:
        servers = Servers(self.settings)
        deadline = servers.deadline(None)
        given, causes = 0, []
        for address in dict.fromkeys([*self.locations, *self.settings.addresses]):
            try:
                with translating():
                    options = servers.flight_options(deadline)
                    stream = servers.flight(address).do_get(flight.Ticket(self.ticket), options)
                seen = 0
                with closing(_batches(stream, on_summary)) as batches:
                    for batch in batches:
                        seen += batch.num_rows
                        if seen > given:
                            new, given = batch.slice(max(0, batch.num_rows - seen + given)), seen
                            yield new
                return
            except UnavailableError as error:
                causes.append(f"{address.host_and_port}: {error}")
        raise UnavailableError("; ".join(causes))


def _batches(
    stream: flight.FlightStreamReader, on_summary: Callable[[Mapping[str, Any]], None]
) -> Generator[pa.RecordBatch, None, None]:
    try:
        while True:
            with translating():
                chunk = next(iter(stream), None)
            if chunk is None or chunk.data is None or chunk.app_metadata is None:
                raise UnavailableError("the server ended the table before its end")
            progress = json.loads(chunk.app_metadata.to_pybytes())
            if progress["done"]:
                return on_summary(progress)
            yield chunk.data
    finally:
        stream.cancel()


def _side_by_side(
    streams: Sequence[Generator[pa.RecordBatch, None, None]],
) -> Iterator[pa.RecordBatch]:
    """Batches as they arrive. Each stream is one batch ahead at most."""
    arrived: queue.SimpleQueue[Callable[[], pa.RecordBatch | None]] = queue.SimpleQueue()
    waiting, running = list(streams), 0
    with ThreadPoolExecutor(_MOST_THREADS) as pool:

        def fetch(stream: Generator[pa.RecordBatch, None, None]) -> None:
            def take() -> pa.RecordBatch | None:
                if (batch := future.result()) is not None:
                    fetch(stream)
                return batch

            future = pool.submit(next, stream, None)
            future.add_done_callback(lambda _: arrived.put(take))

        while waiting or running:
            while waiting and running < _MOST_THREADS:
                fetch(waiting.pop())
                running += 1
            if (batch := arrived.get()()) is None:
                running -= 1
            else:
                yield batch


def description(
    rows: str,
    columns: Mapping[str, str],
    types: Mapping[str, str] | None,
    variables: Variables | None,
) -> dict[str, Any]:
    """The part of a descriptor's command that says what the table is."""
    types = types or {}
    if unknown := types.keys() - columns.keys():
        raise ValueError(f"there is a type but no column for {sorted(unknown)}")
    return {
        "rows": rows,
        "columns": [
            {"name": name, "expression": expression, "type": types.get(name)}
            for name, expression in columns.items()
        ],
        "variables": {
            name: [{"type": kind, "text": text} for kind, text in values]
            for name, values in bindings(variables).items()
        },
    }


class Table:
    """The rows of one snapshot, as an Arrow stream that can be read any number of times."""

    def __init__(
        self,
        servers: Servers,
        command: Mapping[str, Any],
        parallel: bool = False,
        timeout: float | None = None,
    ) -> None:
        settings = (
            servers.settings if timeout is None else replace(servers.settings, timeout=timeout)
        )
        descriptor = flight.FlightDescriptor.for_command(json.dumps(command))
        deadline = servers.deadline(timeout)

        def describe(address: Address) -> tuple[Address, flight.FlightInfo]:
            options = servers.flight_options(deadline)
            return address, servers.flight(address).get_flight_info(descriptor, options)

        asked, info = servers.repeatable(describe)

        def partition(endpoint: flight.FlightEndpoint) -> Partition:
            urls = (Address.parse(location.uri.decode()) for location in endpoint.locations)
            # A token that was given for TLS is never sent without it.
            usable = [url for url in urls if url.is_secure == asked.is_secure]
            return Partition(settings, endpoint.ticket.ticket, (*usable, asked))

        self.schema: pa.Schema = info.schema
        self.partitions: list[Partition] = [partition(endpoint) for endpoint in info.endpoints]
        """One for each shard, if the rows can be divided so."""
        self.stats: TableStats | None = None
        """Of the latest read that came to its end."""
        self._ordered = Partition(settings, cast(bytes, info.app_metadata), (asked,))
        self._parallel = parallel

    def batches(self) -> Iterator[pa.RecordBatch]:
        stats, lock = TableStats(), threading.Lock()

        def on_summary(summary: Mapping[str, Any]) -> None:
            with lock:
                stats.add(summary)

        if self._parallel:
            yield from _side_by_side([part.batches(on_summary) for part in self.partitions])
        else:
            yield from self._ordered.batches(on_summary)
        self.stats = stats

    def reader(self) -> pa.RecordBatchReader:
        return pa.RecordBatchReader.from_batches(self.schema, self.batches())

    def to_arrow(self) -> pa.Table:
        return pa.Table.from_batches(list(self.batches()), self.schema)

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        reader: Any = self.reader()
        return reader.__arrow_c_stream__(requested_schema)
