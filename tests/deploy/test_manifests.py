"""The overlays, rendered, validated and run. `scripts/check-deploy` sets up what this needs."""

import json
import re
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path

import pytest
import yaml

from pods import (
    ADDRESSES,
    BINARY,
    Manifest,
    Pod,
    dns_before_readiness,
    of_kind,
    pods_of,
    wait_for,
)

CHECKOUT = Path(__file__).parents[2]


def run(*command: str | Path, **variables: str) -> str:
    done = subprocess.run(
        command, capture_output=True, text=True, env=variables or None, check=False
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def deploy(tmp_path_factory: pytest.TempPathFactory) -> Path:
    copy = tmp_path_factory.mktemp("checkout") / "deploy"
    shutil.copytree(CHECKOUT / "deploy", copy, ignore=shutil.ignore_patterns("secrets"))
    run(copy / "make-secrets", *(f"IP:{address}" for address in ADDRESSES))
    return copy


@pytest.fixture(scope="module", params=["single", "production"])
def rendered(deploy: Path, request: pytest.FixtureRequest) -> Path:
    path = deploy / f"{request.param}.yaml"
    path.write_text(run("kubectl", "kustomize", deploy / request.param))
    return path


@pytest.fixture
def manifests(rendered: Path) -> list[Manifest]:
    return list(yaml.safe_load_all(rendered.read_text()))


@pytest.fixture
def pods(manifests: list[Manifest], tmp_path: Path) -> Iterator[list[Pod]]:
    pods = pods_of(manifests, tmp_path)
    yield pods
    for pod in pods:
        if pod.process:
            pod.process.kill()
            pod.process.wait()


@pytest.mark.parametrize("version", ["1.30", "1.37"])
def test_the_manifests_are_valid(rendered: Path, manifests: list[Manifest], version: str) -> None:
    report = run("kubernetes-validate", "--strict", "-k", version, rendered)
    assert report.count(" passed for ") == len(manifests), report


def test_the_pods_are_restricted_and_may_take_their_time_to_stop(
    pods: list[Pod],
) -> None:
    for pod in pods:
        context = pod.spec["securityContext"] | pod.container["securityContext"]
        assert context["runAsNonRoot"] and context["readOnlyRootFilesystem"]
        assert context["allowPrivilegeEscalation"] is False
        assert context["capabilities"] == {"drop": ["ALL"]}
        assert context["seccompProfile"] == {"type": "RuntimeDefault"}
        assert f"USER {context['runAsUser']}:" in (CHECKOUT / "deploy/Containerfile").read_text()
        assert pod.container["image"] == run(BINARY, "--version").strip().replace(" ", ":")
        flags = dict(it.split("=", 1) for it in pod.container["args"][1:])
        longest = int(flags["--stop-delay"]) + int(flags["--stop-timeout"])
        assert (
            int(flags.get("--max-query-time", 0))
            < longest
            < pod.spec["terminationGracePeriodSeconds"]
        )


def test_the_pods_start_serve_and_stop(
    deploy: Path, manifests: list[Manifest], pods: list[Pod]
) -> None:
    dns = dns_before_readiness(manifests, pods)
    for pod in pods:
        assert pod.owner["podManagementPolicy"] == "Parallel"
        pod.start(dns)
    for pod in pods:
        for probe in ["startupProbe", "livenessProbe", "readinessProbe"]:
            wait_for(f"{probe} of {pod.name}", lambda pod=pod, probe=probe: pod.passes(probe))

    secrets = deploy / "base/secrets"
    tokens = dict(line.split() for line in (secrets / "tokens").read_text().splitlines())
    selector = of_kind(manifests, "Service")["tamarack"]["spec"]["selector"]
    serving = [pod for pod in pods if pod.is_selected_by(selector)]
    assert serving == [pod for pod in pods if pod.container["args"][0] != "node"]

    def client(pod: Pod, role: str, *arguments: str | Path) -> str:
        authority = str(secrets / "ca.crt")
        return run(
            BINARY,
            *arguments,
            "--server",
            pod.url,
            TAMARACK_TOKEN=tokens[role],
            TAMARACK_TLS_CA=authority,
        )

    client(serving[0], "write", "load", CHECKOUT / "demo/survey", "--split", "plot")
    for pod in serving:
        assert client(pod, "read", "query", "count(/plot)") == "24\n"
        assert client(pod, "admin", "queries", "--json") == ""
        assert pod.get("/metrics", name="tamarack.tamarack.svc")[0] == 401
    scraped = "".join(pod.get("/metrics", tokens["read"], "tamarack")[1] for pod in pods)
    if len(pods) > 1:
        assert metrics_in_use() <= set(re.findall(r"^tamarack_\w+", scraped, re.MULTILINE))

    for pod in pods:
        assert pod.process
        pod.process.terminate()
    for pod in pods:
        assert pod.process and pod.process.wait() == 0, pod.log()
        assert all(json.loads(line)["message"] for line in pod.log().splitlines())
        assert not any(token in pod.log() for token in tokens.values())


def alerts() -> list[Manifest]:
    (group,) = yaml.safe_load((CHECKOUT / "deploy/monitoring/alerts.yaml").read_text())["groups"]
    return group["rules"]


def metrics_in_use() -> set[str]:
    panels = json.loads((CHECKOUT / "deploy/monitoring/dashboard.json").read_text())["panels"]
    users = alerts() + [target for panel in panels for target in panel["targets"]]
    return {name for user in users for name in re.findall(r"tamarack_\w+", user["expr"])}


def test_the_manual_says_what_to_do_for_each_alert() -> None:
    manual = (CHECKOUT / "docs/operations.md").read_text()
    explained = re.findall(r"^\| `(Tamarack\w+)` \|", manual, re.MULTILINE)
    assert explained == [alert["alert"] for alert in alerts()]


def test_the_archive_works_outside_the_checkout(tmp_path: Path) -> None:
    shutil.unpack_archive(
        run(CHECKOUT / "scripts/dist", BINARY, tmp_path).strip(), tmp_path / "out"
    )
    (top,) = (tmp_path / "out").iterdir()
    run(top / "bin/tamarack", "load", CHECKOUT / "demo/survey", "--db", tmp_path / "db")
    assert run(top / "bin/tamarack", "query", "count(//plot)", "--db", tmp_path / "db") == "24\n"
    assert "restore" in (top / "share/man/man1/tamarack.1").read_text()
    assert "--token-file" in (top / "share/completions/tamarack.bash").read_text()
