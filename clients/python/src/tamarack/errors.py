"""The exceptions, and how those of gRPC and of Arrow Flight become them."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import grpc
import pyarrow as pa
from google.rpc.error_details_pb2 import ErrorInfo
from google.rpc.status_pb2 import Status
from pyarrow import flight


class Error(Exception):
    """Any failure of a call."""


class QueryError(Error):
    """The query is at fault, or a cell of a table is.

    `code` is the W3C's, such as "XPST0003", or the name given to `fn:error`. `span` has the start
    and the end of the fault in the query's text, in characters, if it has a place.
    """

    def __init__(self, message: str, code: str = "", span: tuple[int, int] | None = None) -> None:
        super().__init__(message)
        self.code = code
        self.span = span


class InputError(Error):
    """The XML or the request is at fault."""


class NotFoundError(Error):
    """There is no such collection or document."""


class AccessError(Error):
    """The token is missing or unknown, or its role does not allow the call."""


class UnavailableError(Error):
    """No server answers, or a shard cannot be reached. A write may yet take effect."""


class DeadlineError(Error):
    """The call took longer than its timeout. A write may yet take effect."""


class ChangedError(Error):
    """The snapshot that a table reads is gone, and the documents have changed since."""


class ConflictError(Error):
    """Nothing was changed: a document has another version, or other writes kept conflicting."""


class HistoryError(Error):
    """The version is before the history that is kept, or in the future."""


_BY_CODE: dict[grpc.StatusCode, type[Error]] = {
    grpc.StatusCode.INVALID_ARGUMENT: InputError,
    grpc.StatusCode.NOT_FOUND: NotFoundError,
    grpc.StatusCode.UNAUTHENTICATED: AccessError,
    grpc.StatusCode.PERMISSION_DENIED: AccessError,
    grpc.StatusCode.UNAVAILABLE: UnavailableError,
    grpc.StatusCode.DEADLINE_EXCEEDED: DeadlineError,
    grpc.StatusCode.OUT_OF_RANGE: HistoryError,
}

_BY_FLIGHT_TYPE: dict[type[Exception], type[Error]] = {
    pa.ArrowInvalid: InputError,
    pa.ArrowKeyError: NotFoundError,
    flight.FlightUnauthenticatedError: AccessError,
    flight.FlightUnauthorizedError: AccessError,
    flight.FlightUnavailableError: UnavailableError,
    flight.FlightTimedOutError: DeadlineError,
}

# pyarrow gives only a text, with words of its own before and after the server's.
_FLIGHT_WRAPPING = re.compile(
    r"\A.{0,80}?with message: |\. (gRPC client debug context|Detail): .*\Z", re.DOTALL
)
_QUERY_CODE = re.compile(r"([A-Z]{4}\d{4}|Q\{[^}]*\}[^\s:]+): ")


@contextmanager
def translating(query: str = "") -> Iterator[None]:
    """Turns the exceptions of both libraries into ours. `query` is the text that spans lie in."""
    try:
        yield
    except grpc.RpcError as failure:
        raise _from_grpc(failure, query) from None
    except (pa.ArrowException, flight.FlightError) as failure:
        raise _from_flight(failure) from None


def _kind(known: type[Error] | None, message: str) -> type[Error]:
    # A server that finds the deadline before the client does merely cancels the call.
    if known is None and "Timeout expired" in message:
        return DeadlineError
    if known is None and "since the ticket was given" in message:
        return ChangedError
    return known or Error


def _from_grpc(failure: grpc.RpcError, query: str) -> Error:
    message = failure.details() or failure.code().name
    info = _error_info(failure)
    is_aborted = failure.code() == grpc.StatusCode.ABORTED and "kept conflicting" in message
    if is_aborted or info.reason == "OTHER_VERSION":
        return ConflictError(message)
    if info.reason != "BAD_QUERY":
        return _kind(_BY_CODE.get(failure.code()), message)(message)
    span = None
    if "start" in info.metadata:
        encoded = query.encode()
        start, end = (encoded[: int(info.metadata[key])] for key in ("start", "end"))
        span = (len(start.decode(errors="ignore")), len(end.decode(errors="ignore")))
    return QueryError(message, info.metadata["code"], span)


def _error_info(failure: grpc.RpcError) -> ErrorInfo:
    info = ErrorInfo()
    for trailer in failure.trailing_metadata() or ():
        if trailer.key == "grpc-status-details-bin" and isinstance(trailer.value, bytes):
            for detail in Status.FromString(trailer.value).details:
                detail.Unpack(info)
    return info


def _from_flight(failure: Exception) -> Error:
    message = _FLIGHT_WRAPPING.sub("", str(failure.args[0] if failure.args else failure))
    kind = _kind(_BY_FLIGHT_TYPE.get(type(failure)), message)
    if kind is InputError and (code := _QUERY_CODE.match(message)):
        return QueryError(message, code[1])
    return kind(message)
