from contextlib import ExitStack

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq

import orchard
import tamarack
from orchard import COLUMNS, EXPECTED, ROWS, by_id
from processes import eventually, run, start_cluster, wait_for_three_copies

# Far more than the buffers between a shard and a client hold.
WIDE = {"id": "@id", "padding": f"@id || '{'x' * 60_000}'"}
PASSING = ("UnavailableError", "shard ", "metadata", "replicas", "nodes")


def unless_unavailable(attempt):
    """Spark and the command line tell of an election in their own ways."""

    def translated():
        try:
            return attempt()
        except Exception as error:
            if not any(word in f"{error!r} {error}" for word in PASSING):
                raise
            raise ConnectionError(error) from error

    return eventually(translated)


def test_tables_outlive_a_node_and_a_coordinator(tmp_path, spark_reader):
    with ExitStack() as stack:
        coordinators, nodes = start_cluster(tmp_path, stack)
        urls = ",".join(member.url for member in coordinators)
        db = stack.enter_context(tamarack.connect(urls, collection="orchard"))
        unless_unavailable(lambda: orchard.load(db, replicas=3))
        wait_for_three_copies(urls)

        def spread_over_coordinators():
            table = db.table(ROWS, COLUMNS, parallel=True)
            if len({partition.locations[0] for partition in table.partitions}) < 3:
                raise ConnectionError("some endpoints begin with the same coordinator")
            return table

        earlier = eventually(spread_over_coordinators)

        def read_while(victim):
            ids = []
            for batch in db.table(ROWS, WIDE).batches():
                victim.kill()
                ids += batch["id"].to_pylist()
            assert ids == [row["id"] for row in EXPECTED]

        eventually(lambda: read_while(nodes[0]))
        eventually(lambda: read_while(coordinators[0]))

        assert by_id(eventually(earlier.to_arrow)) == EXPECTED
        assert by_id(unless_unavailable(lambda: pa.table(duckdb.from_arrow(earlier)))) == EXPECTED
        file = tmp_path / "t.parquet"
        unless_unavailable(lambda: run("export", file, "--server", urls, *orchard.flags()))
        assert pq.read_table(file).to_pylist() == EXPECTED
        assert by_id(unless_unavailable(lambda: spark_reader(urls).load().toArrow())) == EXPECTED
