"""Times `tamarack export` beside an lxml script that writes the same Parquet file, in one run.

It first checks that the two files are equal cell by cell, and so are the table as DuckDB reads it
over Flight and, with --spark, as Spark reads it.

    scripts/python tools/bench/export.py target/release/tamarack FOLDER --record email \\
        --column id=@id --column size=size:integer
"""

import argparse
import json
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
from lxml import etree

import tamarack

TYPES: dict[str, tuple[Callable[[str], Any], pa.DataType]] = {
    "string": (str, pa.string()),
    "integer": (int, pa.int64()),
    "double": (float, pa.float64()),
    "date": (date.fromisoformat, pa.date32()),
}


@dataclass
class Column:
    name: str
    path: str
    kind: str

    @staticmethod
    def parse(text: str) -> "Column":
        name, _, rest = text.partition("=")
        path, _, kind = rest.partition(":")
        return Column(name, path, kind or "string")


def export_with_lxml(folder: Path, record: str, columns: list[Column], output: Path) -> None:
    cells: list[list[Any]] = [[] for _ in columns]
    readers = [
        (column.path.removeprefix("@"), column.path.startswith("@"), TYPES[column.kind][0], found)
        for column, found in zip(columns, cells, strict=True)
    ]
    for file in sorted(folder.rglob("*.xml")):
        for element in etree.parse(file).iter(record):
            for name, is_attribute, convert, found in readers:
                text = element.get(name) if is_attribute else element.findtext(name)
                found.append(None if text is None else convert(text))
    arrays = [pa.array(found, TYPES[it.kind][1]) for it, found in zip(columns, cells, strict=True)]
    pq.write_table(pa.table(arrays, names=[column.name for column in columns]), output)


@contextmanager
def serving(binary: str, database: Path) -> Iterator[str]:
    command = [binary, "serve", "--db", str(database), "--listen", "0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            yield server.stderr.readline().split()[-1] if server.stderr else ""
        finally:
            server.terminate()


def check(name: str, found: pa.Table, expected: pa.Table, in_order: bool = False) -> None:
    if not in_order:
        keys: Any = [(column, "ascending") for column in expected.column_names]
        found, expected = found.cast(expected.schema).sort_by(keys), expected.sort_by(keys)
    if not found.equals(expected):
        raise SystemExit(f"{name} differs from lxml")
    print(f"{name}: all {found.num_rows} rows are as lxml has them")


def check_readers(url: str, arguments: argparse.Namespace, expected: pa.Table) -> None:
    rows = f"collection()//{arguments.record}"
    paths = {column.name: column.path for column in arguments.column}
    types = {column.name: column.kind for column in arguments.column}
    with tamarack.connect(url, collection=arguments.record) as db:
        table = db.table(rows, paths, types=types, parallel=True)
        check("Flight into DuckDB", pa.table(duckdb.from_arrow(table)), expected)
    if arguments.spark:
        from pyspark.sql import SparkSession

        from tamarack.spark import register

        spark = SparkSession.builder.master("local[*]").getOrCreate()
        register(spark)
        reader = spark.read.format("tamarack").options(url=url, collection=arguments.record)
        frame = reader.options(rows=rows, columns=json.dumps(paths), types=json.dumps(types)).load()
        check("Spark", frame.toArrow(), expected)
        spark.stop()


def compare(arguments: argparse.Namespace, scratch: Path, places: dict[str, list[str]]) -> None:
    ours, theirs = scratch / "tamarack.parquet", scratch / "lxml.parquet"
    command = [arguments.binary, "export", str(ours), "--stats", "--collection", arguments.record]
    command += ["--rows", f"collection()//{arguments.record}"]
    for column in arguments.column:
        command += ["--column", f"{column.name}={column.path}"]
        command += ["--type", f"{column.name}={column.kind}"]
    times: dict[str, list[float]] = {name: [] for name in ["lxml", *places]}
    reads = {}
    for turn in range(arguments.runs):
        started = time.perf_counter()
        export_with_lxml(arguments.folder, arguments.record, arguments.column, theirs)
        times["lxml"].append(time.perf_counter() - started)
        for name, place in places.items():
            started = time.perf_counter()
            done = subprocess.run(command + place, stderr=subprocess.PIPE, text=True, check=True)
            times[name].append(time.perf_counter() - started)
            reads[name] = json.loads(done.stderr.splitlines()[-1])["documents_read"]
            if turn == 0:
                check(name, pq.read_table(ours), pq.read_table(theirs), in_order=True)
    check_readers(places["export --server"][1], arguments, pq.read_table(theirs))
    peer = statistics.median(times.pop("lxml"))
    print(f"lxml: {peer:.3f} s")
    for name, taken in times.items():
        own = statistics.median(taken)
        print(f"{name}: {own:.3f} s, {peer / own:.1f} times as fast, {reads[name]} documents read")


def main() -> None:
    parser = argparse.ArgumentParser(description="Times export beside an lxml script.")
    parser.add_argument("binary")
    parser.add_argument("folder", type=Path)
    parser.add_argument("--record", required=True, help="the element that is a row")
    parser.add_argument(
        "--column", type=Column.parse, action="append", required=True, metavar="NAME=PATH[:TYPE]"
    )
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--spark", action="store_true")
    parser.add_argument("--server", help="one whose collection named as the record has the folder")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        if arguments.server:
            return compare(arguments, scratch, {"export --server": ["--server", arguments.server]})
        for database in ("embedded", "served"):
            load = [arguments.binary, "load", arguments.folder, "--db", scratch / database]
            load += ["--split", arguments.record, "--collection", arguments.record]
            subprocess.run([*load, "--include", "*.xml"], check=True)
        with serving(arguments.binary, scratch / "served") as url:
            embedded = ["--db", str(scratch / "embedded")]
            places = {"export --db": embedded, "export --server": ["--server", url]}
            compare(arguments, scratch, places)


if __name__ == "__main__":
    main()
