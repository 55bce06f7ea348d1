"""Installing the package as a user does: into an empty environment, away from the checkout."""

import os
import shutil
import subprocess
import sys

import pytest

from processes import ROOT

USE = """
import importlib.resources, sys, tamarack
assert tamarack.__file__.startswith(sys.prefix)
assert importlib.resources.files("tamarack").joinpath("py.typed").is_file()
db = tamarack.connect(sys.argv[1], collection="orchard")
print(*db.query("count(//tree)"), db.table("//tree", {"id": "@id"}).to_arrow().num_rows)
"""


def call(folder, *command):
    variables = {key: value for key, value in os.environ.items() if not key.startswith("GIT_")}
    variables.pop("PYTHONPATH", None)
    done = subprocess.run(
        command, cwd=folder, env=variables, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def repository(tmp_path):
    """With the working tree's sources, committed or not, and nothing that is generated."""
    folder = tmp_path / "repository"
    for part in ("clients/python", "proto"):
        shutil.copytree(ROOT / part, folder / part, ignore=shutil.ignore_patterns(".*"))
    shutil.rmtree(folder / "clients/python/src/tamarack/v1")
    shutil.copy(ROOT / ".gitignore", folder)
    call(folder, "git", "init")
    call(folder, "git", "add", ".")
    settings = ["user.name=test", "user.email=test@example.org", "commit.gpgsign=false"]
    call(folder, "git", *(word for it in settings for word in ("-c", it)), "commit", "-m", "Copy")
    return folder


@pytest.mark.parametrize("form", ["wheel", "git"])
def test_installing(form, repository, trees, server, tmp_path):
    package = f"git+{repository.as_uri()}#subdirectory=clients/python"
    if form == "wheel":
        build = ["-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path]
        call(repository / "clients/python", sys.executable, *build)
        [package] = tmp_path.glob("tamarack-*-py3-none-any.whl")
        shutil.rmtree(repository)
    call(tmp_path, sys.executable, "-m", "venv", "--without-pip", "fresh")
    python = tmp_path / "fresh/bin/python"
    pinned = ["--constraint", ROOT / "clients/python/requirements.txt"]
    pip = [sys.executable, "-m", "pip", "--python", python]
    call(tmp_path, *pip, "install", "--no-compile", *pinned, package)
    assert call(tmp_path, python, "-c", USE, server.url) == "1500 1500\n"
