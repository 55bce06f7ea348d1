"""Running a rendered StatefulSet as processes, the way a kubelet and a cluster's DNS would.

Each pod gets a loopback address of its own and a folder for its volumes. Its arguments change in
nothing but these: mount paths move into that folder, and names become addresses.
"""

import base64
import http.client
import os
import random
import re
import ssl
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

Manifest = dict[str, Any]
BINARY = os.environ["TAMARACK_BINARY"]
# Only a test that is going to fail waits this long.
PATIENCE_SECONDS = 120
# Random, so that runs at the same time do not meet on the manifests' port.
SUBNET = f"127.{random.randrange(16, 250)}.{random.randrange(250)}"
ADDRESSES = [f"{SUBNET}.{number}" for number in range(1, 9)]


def wait_for(awaited: str, holds: Callable[[], bool]) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not holds():
        assert time.monotonic() < deadline, f"waited in vain for {awaited}"
        time.sleep(0.1)


def of_kind(manifests: list[Manifest], kind: str) -> dict[str, Manifest]:
    return {it["metadata"]["name"]: it for it in manifests if it["kind"] == kind}


class Pod:
    def __init__(self, owner: Manifest, number: int, address: str, top: Path) -> None:
        self.name = f"{owner['metadata']['name']}-{number}"
        self.namespace = owner["metadata"]["namespace"]
        self.owner = owner["spec"]
        self.host = f"{self.name}.{self.owner['serviceName']}.{self.namespace}.svc"
        self.labels = self.owner["template"]["metadata"]["labels"]
        self.spec = self.owner["template"]["spec"]
        (self.container,) = self.spec["containers"]
        (self.port,) = self.container["ports"]
        self.address = address
        self.url = f"https://{address}:{self.port['containerPort']}"
        self.root = top / self.name
        self.process: subprocess.Popen[bytes] | None = None

    def is_selected_by(self, selector: dict[str, str]) -> bool:
        return selector.items() <= self.labels.items()

    def mount(self, secrets: dict[str, Manifest]) -> None:
        claims = [it["metadata"]["name"] for it in self.owner["volumeClaimTemplates"]]
        volumes = {it["name"]: it["secret"]["secretName"] for it in self.spec["volumes"]}
        for mount in self.container["volumeMounts"]:
            folder = Path(f"{self.root}{mount['mountPath']}")
            folder.mkdir(parents=True)
            if mount["name"] in claims:
                (folder / "lost+found").mkdir()
                continue
            for name, data in secrets[volumes[mount["name"]]]["data"].items():
                (folder / name).write_bytes(base64.b64decode(data))

    def start(self, dns: dict[str, str]) -> None:
        fields = {
            "metadata.name": self.name,
            "metadata.namespace": self.namespace,
            "metadata.labels['topology.kubernetes.io/zone']": f"zone-{self.name[-1]}",
        }
        variables = {
            it["name"]: it.get("value") or fields[it["valueFrom"]["fieldRef"]["fieldPath"]]
            for it in self.container["env"]
        }

        def localized(argument: str) -> str:
            argument = re.sub(r"\$\((\w+)\)", lambda it: variables[it[1]], argument)
            argument = re.sub(r"[\w.-]+\.svc\b", lambda it: dns[it[0]], argument)
            return argument.replace("0.0.0.0", self.address).replace("=/", f"={self.root}/")

        command = [BINARY, *map(localized, self.container["args"])]
        with (self.root / "log").open("ab") as log:
            self.process = subprocess.Popen(command, env=variables, stderr=log)

    def log(self) -> str:
        return (self.root / "log").read_text()

    def get(self, path: str, token: str = "", name: str = "") -> tuple[int, str]:
        """Checks that the certificate is good for `name`, or else for the pod's own."""
        assert self.process and self.process.poll() is None, self.log()
        context = ssl.create_default_context(cafile=self.root / "etc/tamarack/tls/ca.crt")
        connection = http.client.HTTPConnection(
            self.address, self.port["containerPort"], timeout=PATIENCE_SECONDS
        )
        try:
            connection.connect()
            connection.sock = context.wrap_socket(
                connection.sock, server_hostname=name or self.host
            )
            connection.request("GET", path, headers={"authorization": f"Bearer {token}"})
            response = connection.getresponse()
            return response.status, response.read().decode()
        except ConnectionRefusedError:
            return 0, ""
        finally:
            connection.close()

    def passes(self, probe: str) -> bool:
        request = self.container[probe]["httpGet"]
        assert (request["scheme"], request["port"]) == ("HTTPS", self.port["name"])
        return self.get(request["path"])[0] == 200


def pods_of(manifests: list[Manifest], top: Path) -> list[Pod]:
    addresses = iter(ADDRESSES)
    pods = [
        Pod(owner, number, next(addresses), top)
        for owner in of_kind(manifests, "StatefulSet").values()
        for number in range(owner["spec"]["replicas"])
    ]
    for pod in pods:
        pod.mount(of_kind(manifests, "Secret"))
    return pods


def dns_before_readiness(manifests: list[Manifest], pods: list[Pod]) -> dict[str, str]:
    """The names that resolve while no pod is ready."""

    def is_published(pod: Pod) -> bool:
        service = of_kind(manifests, "Service")[pod.owner["serviceName"]]["spec"]
        return (
            service["clusterIP"] == "None"
            and service["publishNotReadyAddresses"]
            and pod.is_selected_by(service["selector"])
        )

    return {pod.host: pod.address for pod in pods if is_published(pod)}
