"""The calls of the public API."""

import dataclasses
import itertools
import os
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from datetime import timedelta
from typing import Any, Self, TypeVar

from google.protobuf.message import Message

from tamarack.errors import Error, InputError, UnavailableError, translating
from tamarack.history import Change, Document, Version, change_of, document_of, version_text
from tamarack.loading import LoadError, LoadResult, Requests, Sources, Xml, encoded
from tamarack.results import Results
from tamarack.servers import Address, Deadline, Servers, Settings
from tamarack.tables import Table, description
from tamarack.v1 import admin_pb2 as admin
from tamarack.v1 import tamarack_pb2 as api
from tamarack.values import Variables, bindings

Response = TypeVar("Response", bound=Message)

_SERVICE = "/tamarack.v1.TamarackService/"
_ADMIN_SERVICE = "/tamarack.v1.AdminService/"
# A larger document goes as a load, in pieces.
_MOST_PUT_BYTES = 3 << 20
# A follower of changes that has lost its server tries again at this interval, for so long.
_RESUMING_SECONDS = 0.5
_LONGEST_OUTAGE_SECONDS = 300


@dataclasses.dataclass(frozen=True)
class Plan:
    """How a query would be answered: in words, and as the API's message with all of its parts."""

    text: str
    details: api.ExplainResponse = dataclasses.field(repr=False)

    def __str__(self) -> str:
        return self.text


@dataclasses.dataclass(frozen=True)
class Compaction:
    """A collection's size on disk, summed over all copies of its shards."""

    disk_bytes_before: int
    disk_bytes_after: int


def connect(
    urls: str | Sequence[str] | None = None,
    *,
    collection: str = "default",
    token: str | None = None,
    ca_file: str | os.PathLike[str] | None = None,
    timeout: float | None = None,
) -> "Client":
    """A client for one collection. Nothing is sent before the first call.

    `urls` are a server's, or a cluster's coordinators', in a list or with commas between them.
    `TAMARACK_SERVER` and `TAMARACK_TOKEN` stand in for `urls` and `token`. An `https://` URL means
    TLS, which trusts the authorities in `ca_file` if that is given. `timeout` is the seconds that
    any call may take, unless it gives its own.
    """
    return Client(Servers(Settings.of(urls, token, ca_file, timeout)), collection)


class Client:
    """Made by `connect`. It may be shared among threads."""

    def __init__(self, servers: Servers, collection: str) -> None:
        self._servers = servers
        self.collection = collection

    def close(self) -> None:
        self._servers.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def load(
        self,
        sources: Sources,
        *,
        split: str = "",
        include: str = "*.xml",
        shards: int = 0,
        replicas: int = 0,
        atomic: bool = False,
        timeout: float | None = None,
    ) -> LoadResult:
        """Stores a file, a folder, a mapping of URIs to XML, or an iterable of paths and pairs.

        With `split`, each outermost element of that name is a document. `shards` and `replicas`
        are for a new collection. If some files are bad, the rest load and `LoadError` is raised.
        With `atomic` all are one commit, and none is stored then.
        If the folders have no file that `include` matches, `InputError` is.
        """
        deadline = self._servers.deadline(timeout)
        if len(self._servers.settings.addresses) > 1:
            # A load cannot be repeated, so a server that answers is found first.
            request = api.ListCollectionsRequest()
            self._call("ListCollections", request, api.ListCollectionsResponse, deadline)
        options = api.LoadOptions(
            collection=self.collection, split=split, shards=shards, replicas=replicas, atomic=atomic
        )
        requests = Requests(sources, include, options)
        address = self._servers.in_turn()[0]
        call = self._servers.channel(address).stream_stream(
            _SERVICE + "Load", api.LoadRequest.SerializeToString, api.LoadResponse.FromString
        )
        result, is_done = LoadResult(), False
        responses = call(iter(requests), deadline.left(), self._servers.metadata)
        try:
            with translating():
                for response in responses:
                    result.add(response)
                    is_done = response.done
        except Error:
            # The server's refusal of an atomic load tells less than its cause does.
            if not atomic or not (requests.exception or result.failures):
                raise
            is_done = True
        finally:
            responses.cancel()
            if not is_done:
                self._servers.forget(address)
        if requests.exception is not None:
            raise requests.exception
        if not is_done:
            raise UnavailableError("the server ended the load before its end")
        if result.failures:
            raise LoadError(result)
        return result

    def put(
        self,
        uri: str,
        xml: Xml,
        *,
        if_version: int | None = None,
        if_absent: bool = False,
        timeout: float | None = None,
    ) -> int:
        """Stores one document, replacing any with that URI, and gives its version.

        It is on disk when this returns. With `if_version` or `if_absent`, `ConflictError` is raised
        unless the URI has a document of that version, or has none.
        """
        data = encoded(xml)
        if len(data) > _MOST_PUT_BYTES and if_version is None and not if_absent:
            return self.load({uri: data}, timeout=timeout).version
        request = api.PutRequest(
            collection=self.collection,
            uri=uri,
            xml=data,
            request_id=uuid.uuid4().hex,
            if_version=if_version,
            if_absent=if_absent,
        )
        return self._call("Put", request, api.PutResponse, self._servers.deadline(timeout)).version

    def get(self, uri: str, *, as_of: Version | None = None, timeout: float | None = None) -> str:
        """One document's XML."""
        return self.get_with_version(uri, as_of=as_of, timeout=timeout)[0]

    def get_with_version(
        self, uri: str, *, as_of: Version | None = None, timeout: float | None = None
    ) -> tuple[str, int]:
        """One document's XML, and the version that a conditional write can name."""
        request = api.GetRequest(collection=self.collection, uri=uri, as_of=version_text(as_of))
        deadline = self._servers.deadline(timeout)

        def get(address: Address) -> tuple[str, int]:
            pieces = list(self._stream(address, "Get", request, api.GetResponse, deadline))
            return "".join(piece.xml for piece in pieces), pieces[-1].version

        return self._servers.repeatable(get)

    def delete(
        self, *uris: str, if_version: int | None = None, timeout: float | None = None
    ) -> list[str]:
        """Removes documents in one commit, and gives the URIs that named none."""
        request = api.DeleteRequest(
            collection=self.collection,
            uris=uris,
            request_id=uuid.uuid4().hex,
            if_version=if_version,
        )
        deadline = self._servers.deadline(timeout)
        return list(self._call("Delete", request, api.DeleteResponse, deadline).missing)

    def documents(
        self, *, as_of: Version | None = None, timeout: float | None = None
    ) -> list[Document]:
        """The collection's URIs in document order, each with its version, time and size."""
        request = api.ListRequest(
            collection=self.collection, as_of=version_text(as_of), details=True
        )
        deadline = self._servers.deadline(timeout)

        def list_all(address: Address) -> list[Document]:
            pages = self._stream(address, "List", request, api.ListResponse, deadline)
            return [document_of(listed) for page in pages for listed in page.documents]

        return self._servers.repeatable(list_all)

    def version(self, *, timeout: float | None = None) -> int:
        """That of the database's latest commit."""
        request, deadline = api.ListCollectionsRequest(), self._servers.deadline(timeout)
        return self._call("ListCollections", request, api.ListCollectionsResponse, deadline).version

    def changes(self, since: Version | None = None, *, follow: bool = False) -> Iterator[Change]:
        """The changes after a version, in order, or all that lead from nothing to the present.

        With `follow` it waits for new ones, and outlasts the loss of a server. It may then give some
        changes again, and misses none. No timeout applies.
        """
        request = api.ChangesRequest(
            collection=self.collection, since=version_text(since), follow=follow
        )

        def begin(address: Address) -> tuple[Any, list[api.ChangesResponse]]:
            call = self._stream(address, "Changes", request, api.ChangesResponse, Deadline(None))
            return call, list(itertools.islice(call, 1))

        answered_at = None
        while True:
            try:
                call, first = self._servers.repeatable(begin)
                try:
                    with translating():
                        for response in itertools.chain(first, call):
                            yield from map(change_of, response.changes)
                            request.since = str(response.through)
                    return
                finally:
                    call.cancel()
                    answered_at = time.monotonic()
            except UnavailableError:
                if not follow or answered_at is None:
                    raise
                if time.monotonic() - answered_at > _LONGEST_OUTAGE_SECONDS:
                    raise
                time.sleep(_RESUMING_SECONDS)

    def revert(self, to: Version, *, timeout: float | None = None) -> int | None:
        """Makes the collection what it was, and gives the new commit's version if anything differed."""
        request = api.RevertRequest(collection=self.collection, to=version_text(to))
        response = self._call("Revert", request, api.RevertResponse, Deadline(timeout))
        return response.version or None

    def set_history(self, history: timedelta, *, timeout: float | None = None) -> None:
        """Sets for how long replaced and deleted documents can still be read."""
        if history < timedelta():
            raise InputError("the history cannot be negative")
        seconds, deadline = int(history.total_seconds()), self._servers.deadline(timeout)
        request = api.UpdateCollectionRequest(collection=self.collection, history_seconds=seconds)
        self._call("UpdateCollection", request, api.UpdateCollectionResponse, deadline)

    def compact(self, *, forget_history: bool = False, timeout: float | None = None) -> Compaction:
        """Merges segments now, and frees the space of deleted and replaced documents.

        Those that the history still covers stay, unless `forget_history` is set.
        It can take as long as a load, so the timeout given to `connect` does not apply.
        """
        request = admin.CompactRequest(collection=self.collection, forget_history=forget_history)
        response = self._call(
            "Compact", request, admin.CompactResponse, Deadline(timeout), service=_ADMIN_SERVICE
        )
        return Compaction(response.disk_bytes_before, response.disk_bytes_after)

    def query(
        self,
        text: str,
        variables: Variables | None = None,
        *,
        no_index: bool = False,
        as_of: Version | None = None,
        timeout: float | None = None,
    ) -> Results:
        """Runs XQuery. `variables` are bound to those that it declares as external.

        An updating query has been committed when this returns, and just once.
        """
        request = self._query_request(text, variables, no_index, as_of)
        request.request_id = uuid.uuid4().hex
        deadline = self._servers.deadline(timeout)

        def begin(address: Address) -> Results:
            # Until the caller has seen an item, another server can take over.
            responses = self._stream(address, "Query", request, api.QueryResponse, deadline)
            first = list(itertools.islice(responses, 1))
            return Results(itertools.chain(first, responses), responses.cancel, text)

        return self._servers.repeatable(begin, text)

    def explain(
        self,
        text: str,
        variables: Variables | None = None,
        *,
        analyze: bool = False,
        as_of: Version | None = None,
        timeout: float | None = None,
    ) -> Plan:
        """A query's plan. With `analyze` the query is run, and the plan has what each step cost."""
        query = self._query_request(text, variables, no_index=False, as_of=as_of)
        request = api.ExplainRequest(query=query, analyze=analyze)
        deadline = self._servers.deadline(timeout)
        response = self._call("Explain", request, api.ExplainResponse, deadline, text)
        return Plan(response.text, response)

    def table(
        self,
        rows: str,
        columns: Mapping[str, str],
        *,
        types: Mapping[str, str] | None = None,
        variables: Variables | None = None,
        errors_as_null: bool = False,
        parallel: bool = False,
        no_index: bool = False,
        as_of: Version | None = None,
        timeout: float | None = None,
    ) -> Table:
        """A table with a row for each item of `rows`, on which each column is evaluated.

        With `parallel` the shards are read side by side, and rows come in no set order. `timeout`
        holds for each read of the table.
        """
        command = description(rows, columns, types, variables)
        command.update(collection=self.collection, errors_as_null=errors_as_null, no_index=no_index)
        if as_of is not None:
            command["as_of"] = version_text(as_of)
        return Table(self._servers, command, parallel, timeout)

    def _query_request(
        self, text: str, variables: Variables | None, no_index: bool, as_of: Version | None
    ) -> api.QueryRequest:
        request = api.QueryRequest(
            collection=self.collection,
            text=text,
            no_index=no_index,
            unfold=True,
            as_of=version_text(as_of),
        )
        for name, values in bindings(variables).items():
            typed = [api.Value(type=kind, text=text) for kind, text in values]
            request.variables.add(name=name, values=typed)
        return request

    def _call(
        self,
        method: str,
        request: Message,
        response: type[Response],
        deadline: Deadline,
        query: str = "",
        service: str = _SERVICE,
    ) -> Response:
        def call(address: Address) -> Response:
            send = self._servers.channel(address).unary_unary(
                service + method, type(request).SerializeToString, response.FromString
            )
            return send(request, deadline.left(), self._servers.metadata)

        return self._servers.repeatable(call, query)

    def _stream(
        self,
        address: Address,
        method: str,
        request: Message,
        response: type[Message],
        deadline: Deadline,
    ) -> Any:
        send = self._servers.channel(address).unary_stream(
            _SERVICE + method, type(request).SerializeToString, response.FromString
        )
        return send(request, deadline.left(), self._servers.metadata)
