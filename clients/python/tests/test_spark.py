from datetime import date

import pytest
from pyspark.sql.functions import col, spark_partition_id

from orchard import EXPECTED, by_id


def test_each_shard_is_a_partition_of_the_same_table(trees, server, spark_reader):
    table = spark_reader(server.url).load().withColumn("part", spark_partition_id()).toArrow()
    assert set(table["part"].to_pylist()) == {0, 1, 2}
    assert by_id(table.drop_columns("part")) == EXPECTED


def test_a_filter_leaves_nothing_behind_for_the_next_query(trees, server, spark_reader):
    frame = spark_reader(server.url).load()
    day = date(1990, 6, 1)
    test = col("kind").isin("larch", "a & b") & (col("planted") >= day)
    expected = [
        row
        for row in EXPECTED
        if row["kind"] in ("larch", "a & b") and (row["planted"] or date.min) >= day
    ]
    assert by_id(frame.filter(test).toArrow()) == expected
    assert frame.count() == len(EXPECTED)
    pushing = spark_reader(server.url).load(push_filters=True)
    assert by_id(pushing.filter(test).toArrow()) == expected


def test_rows_and_columns_that_are_not_wanted_are_not_made(db, server, spark):
    """A row or a column that the server did make would fail the job."""
    db.load({"a.xml": "<r kind='good' n='1'/>", "b.xml": "<r kind='bad' n='?'/>"})
    columns = '{"kind": "@kind", "n": "@n", "never": "error()"}'
    reader = spark.read.format("tamarack").schema("n int, kind string").option("push_filters", True)
    frame = reader.load(url=server.url, collection=db.collection, rows="/r", columns=columns)
    assert [tuple(row) for row in frame.filter("kind = 'good'").collect()] == [(1, "good")]
    with pytest.raises(Exception, match=r'the column "n" of the document "b\.xml"'):
        frame.filter("kind = 'bad'").collect()


def test_writing_loads_documents(db, server, spark):
    documents = spark.range(0, 50, 1, 2).selectExpr(
        "concat(id, '.xml') as uri", "concat('<n>', id, '</n>') as xml"
    )
    options = {"url": server.url, "collection": db.collection}
    documents.write.format("tamarack").mode("append").save(**options)
    assert sorted(db.query("/n/xs:integer(.)")) == list(range(50))
    broken = spark.sql("select 'bad.xml' as uri, '<n>' as xml")
    with pytest.raises(Exception, match=r"bad\.xml:1"):
        broken.write.format("tamarack").mode("append").save(**options)
