import csv
import json
import pickle
from datetime import date

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import flight

import tamarack
from orchard import COLUMNS, EXPECTED, ROWS, by_id, flags
from processes import Process, run
from tamarack.tables import description


@pytest.mark.parametrize("no_index", [False, True])
def test_a_table_is_what_a_plain_parser_extracts(trees, no_index):
    table = trees.table(ROWS, COLUMNS, no_index=no_index)
    assert table.to_arrow().to_pylist() == EXPECTED
    assert table.stats.documents_read == (len(EXPECTED) if no_index else 0)
    parts = [pickle.loads(pickle.dumps(part)) for part in table.partitions]
    assert len(parts) == 3
    assert by_id(pa.Table.from_batches(it for part in parts for it in part.batches())) == EXPECTED


def test_duckdb_pandas_and_polars_read_it_directly(trees):
    orchard = trees.table(ROWS, COLUMNS, parallel=True)
    assert by_id(pa.table(duckdb.sql("select * from orchard"))) == EXPECTED
    assert pl.DataFrame(orchard).sort("id").to_dicts() == EXPECTED
    assert pd.DataFrame.from_arrow(orchard)["rings"].sum() == sum(
        row["rings"] or 0 for row in EXPECTED
    )


def test_other_programs_read_the_exported_files(trees, server, tmp_path):
    for name in ("t.parquet", "t.arrow", "t.csv", "t.jsonl"):
        run("export", tmp_path / name, "--server", server.url, "--raw", *flags())
    expected = pq.read_table(tmp_path / "t.parquet")
    assert expected.to_pylist() == EXPECTED
    assert pa.ipc.open_file(tmp_path / "t.arrow").read_all().to_pylist() == EXPECTED
    with open(tmp_path / "t.csv", newline="", encoding="utf-8") as file:
        kinds = [row["kind"] for row in csv.DictReader(file)]
    assert kinds == [row["kind"] or "" for row in EXPECTED]
    lines = (tmp_path / "t.jsonl").read_text("utf-8").splitlines()
    assert [json.loads(line)["height"] for line in lines] == [row["height"] for row in EXPECTED]


def test_a_bad_cell_is_an_error_or_a_counted_null(db):
    db.load({"a.xml": "<r><n>1</n></r>", "b.xml": "<r><n>19??</n></r>"})
    with pytest.raises(tamarack.QueryError) as caught:
        db.table("/r", {"year": "xs:integer(n)"}).to_arrow()
    assert caught.value.code == "FORG0001"
    cause = '"19??" is not a valid xs:integer'
    assert str(caught.value) == f'FORG0001: the column "year" of the document "b.xml": {cause}'
    table = db.table("/r", {"year": "xs:integer(n)"}, errors_as_null=True, parallel=True)
    assert sorted(table.to_arrow()["year"].to_pylist(), key=str) == [1, None]
    assert table.stats.bad_cells == {"year": 1}


def test_a_missing_collection(db):
    with pytest.raises(tamarack.NotFoundError, match="no collection"):
        db.table("/r", {"n": "n"})


def test_rows_that_span_shards_are_one_partition(trees):
    grouped = "for $t in //tree group by $k := string($t/kind) return map {'k': $k, 'n': count($t)}"
    table = trees.table(grouped, {"kind": "?k", "trees": "?n"}, parallel=True)
    assert (len(table.partitions), table.schema.field("trees").type) == (1, pa.int64())
    assert sum(table.to_arrow()["trees"].to_pylist()) == len(EXPECTED)
    for rows in ["(//tree)[position() <= 9]", "//tree[rings = max(collection()//rings)]"]:
        table = trees.table(rows, {"id": "@id"}, parallel=True)
        assert table.to_arrow()["id"].to_pylist() == list(trees.query(f"{rows}/string(@id)"))


def test_a_column_sees_all_shards_from_one_partition(db):
    db.load({f"{n}.xml": f"<r n='{n}' next='{(n + 1) % 20}'/>" for n in range(20)})
    columns = {"id": "xs:integer(@n)", "after": "doc(@next || '.xml')/r/xs:integer(@next)"}
    table = db.table("/r", columns, parallel=True)
    assert len(table.partitions) == 3
    assert by_id(table.to_arrow()) == [{"id": n, "after": (n + 2) % 20} for n in range(20)]


def test_a_ticket_gives_the_same_rows_or_an_error(tmp_path):
    with Process(tmp_path / "db") as server, tamarack.connect(server.start().url) as db:
        db.load({f"{n}.xml": f"<r id='{n:02}'/>" for n in range(30)})
        columns = {"id": "@id", "now": "string(current-dateTime())"}
        old = db.table("/r", columns, parallel=True)
        rows = by_id(old.to_arrow())
        db.delete("7.xml")
        db.put("8.xml", "<r id='changed'/>")
        assert by_id(old.to_arrow()) == rows
        new = db.table("/r", {"id": "@id"})
        server.kill()
        server.start()
        assert by_id(old.to_arrow()) == rows
        db.compact(forget_history=True)
        assert new.to_arrow().num_rows == 29
        with pytest.raises(tamarack.ChangedError, match="shard"):
            old.to_arrow()


def read_with_flight(server, command):
    """With none of our client, and within gRPC's usual limit on a message."""
    limit = [("grpc.max_receive_message_length", 4 << 20)]
    client = flight.FlightClient(f"grpc://127.0.0.1:{server.port}", generic_options=limit)
    info = client.get_flight_info(flight.FlightDescriptor.for_command(json.dumps(command)))
    return pa.concat_tables(client.do_get(it.ticket).read_all() for it in info.endpoints)


def test_any_flight_client_reads_a_large_table(trees, server):
    columns = [{"name": "padded", "expression": f"@id || '{'x' * 12_000}'"}]
    table = read_with_flight(server, {"collection": "orchard", "rows": ROWS, "columns": columns})
    assert table.num_rows == len(EXPECTED) and table.nbytes > 3 * (4 << 20)
    with pytest.raises(pa.ArrowInvalid, match="unknown field `colums`"):
        read_with_flight(server, {"rows": ROWS, "colums": columns})


def test_declared_conversions_and_fields(db, server, tmp_path):
    notes = "long " * 50
    db.load({f"{n}.xml": f"<r><at>{n}/3/2020 10:00</at><t>{notes * n}</t></r>" for n in (1, 2)})
    before = db.table("/r", {"at": "at"})
    (tmp_path / "indexes.toml").write_text(
        '[[convert]]\nmatch = "at"\nas = "dateTime"\nformat = "d/M/yyyy HH:mm"\n'
        '[[field]]\nname = "size"\non = "r"\ncompute = "string-length(t)"\n'
    )
    place = ["--server", server.url, "--collection", db.collection]
    run("index", "apply", tmp_path / "indexes.toml", *place)
    with pytest.raises(tamarack.ChangedError, match="specification"):
        before.to_arrow()

    columns = {"day": "xs:date(at)", "size": "tk:key(., 'size')"}
    table = db.table("/r", columns)
    rows = [{"day": date(2020, 3, n), "size": 250 * n} for n in (1, 2)]
    assert (table.to_arrow().to_pylist(), table.stats.documents_read) == (rows, 0)
    command = {"collection": db.collection, **description("/r", columns, None, None)}
    for test in ("equal", "greater_or_equal"):
        hint = {"column": "day", "test": test, "values": ["2020-03-02"]}
        assert read_with_flight(server, {**command, "hints": [hint]}).to_pylist() == rows[1:]


TESTS = {
    "equal": lambda cell, value: cell == value,
    "less": lambda cell, value: cell < value,
    "less_or_equal": lambda cell, value: cell <= value,
    "greater": lambda cell, value: cell > value,
    "greater_or_equal": lambda cell, value: cell >= value,
}


@pytest.mark.parametrize("column", ["kind", "rings", "price", "height", "planted", "seen"])
def test_a_hint_drops_rows_but_none_that_pass(trees, server, column):
    cells = sorted(row[column] for row in EXPECTED if row[column] is not None)
    value = cells[len(cells) // 2]
    command = {"collection": "orchard", **description(ROWS, COLUMNS, None, None)}
    for test, passes in TESTS.items():
        hint = {"column": column, "test": test, "values": [str(value)]}
        if column == "seen":
            hint["values"] = [value.isoformat()]
        kept = read_with_flight(server, {**command, "hints": [hint]})[column].to_pylist()
        wanted = [cell for cell in cells if passes(cell, value)]
        assert sorted(cell for cell in kept if passes(cell, value)) == wanted, test
        assert len(kept) <= len(wanted) + 20, test
