"""Calling the first of several servers that answers, and the next when that is safe."""

import os
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

import grpc
from pyarrow import flight

from tamarack.errors import DeadlineError, UnavailableError, translating

T = TypeVar("T")

_CHANNEL_OPTIONS: list[tuple[str, int | str]] = [
    # A frozen server leaves its connection open, and only pings find that out.
    ("grpc.keepalive_time_ms", 20_000),
    ("grpc.keepalive_timeout_ms", 20_000),
    ("grpc.http2.max_pings_without_data", 0),
    # A new channel must not inherit the back-off of one that has failed.
    ("grpc.use_local_subchannel_pool", 1),
]
_IS_SECURE = {"http": False, "grpc": False, "grpc+tcp": False, "https": True, "grpc+tls": True}


@dataclass(frozen=True)
class Address:
    host_and_port: str
    is_secure: bool

    @staticmethod
    def parse(url: str) -> "Address":
        parts = urlsplit(url.strip() if "://" in url else f"http://{url.strip()}")
        surplus = parts.path.strip("/") or parts.query or parts.fragment or "@" in parts.netloc
        if parts.scheme not in _IS_SECURE or not parts.hostname or surplus:
            raise ValueError(f"{url!r} is not a server's address: write http://HOST:PORT")
        is_secure = _IS_SECURE[parts.scheme]
        default_port = "" if parts.port else ":443" if is_secure else ":80"
        return Address(parts.netloc + default_port, is_secure)


@dataclass(frozen=True)
class Settings:
    """All that another process needs to connect in the same way."""

    addresses: tuple[Address, ...]
    timeout: float | None
    token: str | None = field(repr=False)
    authorities: str | None = field(repr=False)

    @staticmethod
    def of(
        urls: str | Sequence[str] | None,
        token: str | None,
        ca_file: str | os.PathLike[str] | None,
        timeout: float | None,
    ) -> "Settings":
        urls = urls or os.environ.get("TAMARACK_SERVER")
        if not urls:
            raise ValueError("give a server's URL, or set TAMARACK_SERVER")
        addresses = tuple(map(Address.parse, urls.split(",") if isinstance(urls, str) else urls))
        if ca_file and not all(address.is_secure for address in addresses):
            raise ValueError("a ca_file is for URLs that begin with https://")
        if any(address.is_secure for address in addresses):
            ca_file = ca_file or os.environ.get("TAMARACK_TLS_CA")
        token = (token or os.environ.get("TAMARACK_TOKEN", "")).strip()
        if not (token.isascii() and token.isprintable()):
            raise ValueError("a token has only printable ASCII characters")
        authorities = Path(ca_file).read_text("utf-8") if ca_file else None
        return Settings(addresses, timeout, token or None, authorities)


class Deadline:
    """Shared by all the tries of one call."""

    def __init__(self, seconds: float | None) -> None:
        self._seconds = seconds
        self._start = time.monotonic()

    def left(self) -> float | None:
        if self._seconds is None:
            return None
        left = self._seconds - (time.monotonic() - self._start)
        if left <= 0:
            raise DeadlineError(f"the call took more than {self._seconds} s")
        return left


class Servers:
    """Connects lazily, and may be shared among threads."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.metadata = (("authorization", f"Bearer {settings.token}"),) if settings.token else ()
        self._preferred = settings.addresses[0]
        self._channels: dict[Address, grpc.Channel] = {}
        self._flights: dict[Address, flight.FlightClient] = {}

    def deadline(self, timeout: float | None) -> Deadline:
        return Deadline(self.settings.timeout if timeout is None else timeout)

    def channel(self, address: Address) -> grpc.Channel:
        if (channel := self._channels.get(address)) is None:
            options = [*_CHANNEL_OPTIONS, ("grpc.max_receive_message_length", -1)]
            if address.is_secure:
                pem = self.settings.authorities
                credentials = grpc.ssl_channel_credentials(pem.encode() if pem else None)
                channel = grpc.secure_channel(address.host_and_port, credentials, options)
            else:
                channel = grpc.insecure_channel(address.host_and_port, options)
            self._channels[address] = channel
        return channel

    def flight(self, address: Address) -> flight.FlightClient:
        if (client := self._flights.get(address)) is None:
            client = self._flights[address] = flight.FlightClient(
                f"grpc+{'tls' if address.is_secure else 'tcp'}://{address.host_and_port}",
                tls_root_certs=self.settings.authorities,
                generic_options=_CHANNEL_OPTIONS,
            )
        return client

    def flight_options(self, deadline: Deadline) -> Any:
        headers: Any = [(key.encode(), value.encode()) for key, value in self.metadata]
        return flight.FlightCallOptions(timeout=deadline.left(), headers=headers)

    def in_turn(self) -> list[Address]:
        """Beginning with the one that answered last."""
        addresses = list(self.settings.addresses)
        first = addresses.index(self._preferred)
        return addresses[first:] + addresses[:first]

    def forget(self, address: Address) -> None:
        self._channels.pop(address, None)
        self._flights.pop(address, None)

    def repeatable(self, call: Callable[[Address], T], query: str = "") -> T:
        """For a call that may be made twice. Each server is tried once."""
        causes = []
        for address in self.in_turn():
            try:
                with translating(query):
                    answer = call(address)
            except UnavailableError as error:
                self.forget(address)
                causes.append(f"{address.host_and_port}: {error}")
            else:
                self._preferred = address
                return answer
        raise UnavailableError("; ".join(causes))

    def close(self) -> None:
        while self._channels:
            self._channels.popitem()[1].close()
        self._flights.clear()
