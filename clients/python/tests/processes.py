"""Real servers and clusters for the tests."""

import json
import os
import socket
import subprocess
import time
from pathlib import Path

import tamarack

ROOT = Path(__file__).resolve().parents[3]
BINARY = os.environ.get("TAMARACK_BINARY", str(ROOT / "target/debug/tamarack"))
PATIENCE_SECONDS = 180


def run(*arguments, check=True):
    done = subprocess.run(
        [BINARY, *map(str, arguments)], capture_output=True, text=True, check=False
    )
    assert done.returncode == 0 or not check, done.stderr
    return done


def eventually(attempt):
    """On a busy machine a cluster may be holding an election at any time."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while True:
        try:
            return attempt()
        except (tamarack.UnavailableError, ConnectionError):
            if time.monotonic() > deadline:
                raise
            time.sleep(0.2)


class Process:
    """Its port is held by a socket that does not listen, so no other process is given it."""

    def __init__(self, folder, scheme="http"):
        self.folder = folder
        self._holder = socket.socket()
        self._holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._holder.bind(("127.0.0.1", 0))
        self.port = self._holder.getsockname()[1]
        self.url = f"{scheme}://127.0.0.1:{self.port}"
        self._child = None

    def start(self, command="serve", *flags):
        with open(f"{self.folder}.log", "a") as log:
            place = ["--db", self.folder, "--listen", self.port]
            self._child = subprocess.Popen(map(str, [BINARY, command, *place, *flags]), stderr=log)
        eventually(self._connect)
        return self

    def _connect(self):
        assert self._child.poll() is None, Path(f"{self.folder}.log").read_text()
        socket.create_connection(("127.0.0.1", self.port)).close()

    def kill(self):
        if self._child:
            self._child.kill()
            self._child.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
        self._holder.close()


def start_cluster(folder, stack):
    """Three coordinators and three nodes, which stop when the `ExitStack` does."""
    members = [stack.enter_context(Process(folder / str(number))) for number in range(6)]
    coordinators, nodes = members[:3], members[3:]
    urls = ",".join(member.url for member in coordinators)
    for coordinator in coordinators:
        coordinator.start("coordinator", "--peers", urls)
    for node in nodes:
        node.start("node", "--join", urls)

    def is_whole():
        status = run("status", "--server", urls, check=False)
        if status.returncode or not all(member.url in status.stdout for member in members):
            raise ConnectionError(status.stdout + status.stderr)

    eventually(is_whole)
    return coordinators, nodes


def wait_for_three_copies(urls):
    """A shard that was made while a node was slow to answer gets its last replica later."""

    def has_three():
        status = run("status", "--json", "--server", urls, check=False)
        collections = json.loads(status.stdout or "{}").get("collections", [])
        shards = [shard for collection in collections for shard in collection["shards"]]
        roles = [sorted(str(it["role"]) for it in shard["replicas"]) for shard in shards]
        if not roles or any(it != ["follower", "follower", "leader"] for it in roles):
            raise ConnectionError(status.stdout + status.stderr)

    eventually(has_three)
