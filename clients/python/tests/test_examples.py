import os
import subprocess
import sys

from processes import BINARY, ROOT


def python(*arguments, **variables):
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(
        command, capture_output=True, text=True, env=os.environ | variables, check=False
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


def test_the_client_of_generated_stubs(server, tmp_path):
    outputs = [f"--python_out={tmp_path}", f"--grpc_python_out={tmp_path}"]
    protos = ROOT.glob("proto/tamarack/v1/*.proto")
    python("-m", "grpc_tools.protoc", "-I", ROOT / "proto", *outputs, *protos)
    example = ROOT / "examples/stubs_client.py"
    lines = python(example, f"127.0.0.1:{server.port}", PYTHONPATH=str(tmp_path))
    assert lines[0] == "characters of the document: 6000015"
    assert lines[1] == '<tree height="14"/> and a string of 6000000'
    assert lines[2].startswith("INVALID_ARGUMENT FOAR0001")


def test_the_chart_of_threads_by_month(server, tmp_path):
    lines = python(ROOT / "examples/threads_by_month.py", server.url, tmp_path / "chart.svg")
    assert sum(int(line.split()[3]) for line in lines) == 1500
    assert "Threads by month" in (tmp_path / "chart.svg").read_text()


def test_the_benchmark_finds_the_tables_equal():
    columns = ["--column=id=@id", "--column=site=site"]
    folder = ROOT / "demo/survey"
    lines = python(
        ROOT / "tools/bench/export.py", BINARY, folder, "--record=plot", *columns, "--runs=1"
    )
    assert sum("all 24 rows are as lxml has them" in line for line in lines) == 3
