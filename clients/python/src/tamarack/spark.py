"""The PySpark data source "tamarack". Call `register` once for a session.

Spark pickles these objects into its workers, so they hold settings and never a connection.
"""

import json
import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
from pyspark.sql import SparkSession
from pyspark.sql import datasource as source
from pyspark.sql import types as sql

from tamarack.client import Client
from tamarack.servers import Servers, Settings
from tamarack.tables import Partition, Table, description
from tamarack.values import typed_text

# Spark's type, the column's, and Arrow's. The first for a column's type is the one inferred.
_TYPES: list[tuple[sql.DataType, str, pa.DataType]] = [
    (sql.StringType(), "string", pa.string()),
    (sql.LongType(), "integer", pa.int64()),
    (sql.IntegerType(), "integer", pa.int32()),
    (sql.ShortType(), "integer", pa.int16()),
    (sql.ByteType(), "integer", pa.int8()),
    (sql.DoubleType(), "double", pa.float64()),
    (sql.BooleanType(), "boolean", pa.bool_()),
    (sql.DateType(), "date", pa.date32()),
    (sql.TimestampType(), "timestamp", pa.timestamp("us", "UTC")),
]

_TESTS: dict[type[source.Filter], str] = {
    source.EqualTo: "equal",
    source.In: "equal",
    source.LessThan: "less",
    source.LessThanOrEqual: "less_or_equal",
    source.GreaterThan: "greater",
    source.GreaterThanOrEqual: "greater_or_equal",
    source.StringStartsWith: "starts_with",
    source.StringEndsWith: "ends_with",
    source.StringContains: "contains",
    source.IsNull: "null",
    source.IsNotNull: "not_null",
}


def register(spark: SparkSession) -> None:
    """Makes `format("tamarack")` known, and lets Spark hand filters to Python data sources."""
    spark.conf.set("spark.sql.python.filterPushdown.enabled", "true")
    spark.dataSource.register(TamarackSource)


def _spark_type(kind: pa.DataType) -> sql.DataType:
    if isinstance(kind, pa.ListType):
        return sql.ArrayType(_spark_type(kind.value_type))
    if isinstance(kind, pa.Decimal128Type):
        return sql.DecimalType(kind.precision, kind.scale)
    for own, _, arrow in _TYPES:
        if arrow == kind:
            return own
    raise ValueError(f"Spark has no type for {kind}")


def _column_type(kind: sql.DataType) -> tuple[str, pa.DataType]:
    if isinstance(kind, sql.ArrayType):
        name, arrow = _column_type(kind.elementType)
        return f"{name}[]", pa.list_(pa.field("element", arrow, kind.containsNull))
    if isinstance(kind, sql.DecimalType):
        return f"decimal({kind.precision},{kind.scale})", pa.decimal128(kind.precision, kind.scale)
    for own, name, arrow in _TYPES:
        if own == kind:
            return name, arrow
    raise ValueError(f"a column cannot have the type {kind.simpleString()}")


class _Options:
    def __init__(self, options: Mapping[str, str]) -> None:
        self.given = {name.lower(): value for name, value in options.items()}
        get = self.given.get
        timeout = float(self.given["timeout"]) if "timeout" in self.given else None
        self.settings = Settings.of(get("url"), get("token"), get("ca_file"), timeout)
        self.collection = get("collection", "default")

    def required(self, name: str) -> str:
        if name not in self.given:
            raise ValueError(f'the option "{name}" is missing')
        return self.given[name]

    def is_set(self, name: str) -> bool:
        value = self.given.get(name, "false").lower()
        if value not in ("true", "false"):
            raise ValueError(f'the option "{name}" is true or false')
        return value == "true"

    def mapping(self, name: str) -> dict[str, Any]:
        try:
            value = json.loads(self.given.get(name, "{}"))
        except json.JSONDecodeError as error:
            raise ValueError(f'the option "{name}" is not JSON: {error}') from None
        if not isinstance(value, dict):
            raise TypeError(f'the option "{name}" is not a JSON object')
        return value

    def table(
        self,
        columns: Mapping[str, str],
        types: Mapping[str, str],
        hints: Sequence[Mapping[str, Any]] = (),
    ) -> Table:
        command = description(self.required("rows"), columns, types, self.mapping("variables"))
        errors_as_null = self.is_set("errors_as_null")
        command.update(collection=self.collection, errors_as_null=errors_as_null, hints=hints)
        return Table(Servers(self.settings), command)


class TamarackSource(source.DataSource):
    @classmethod
    def name(cls) -> str:
        return "tamarack"

    def schema(self) -> sql.StructType:
        options = _Options(self.options)
        options.required("columns")
        schema = options.table(options.mapping("columns"), options.mapping("types")).schema
        return sql.StructType([sql.StructField(it.name, _spark_type(it.type)) for it in schema])

    def reader(self, schema: sql.StructType) -> source.DataSourceReader:
        options = _Options(self.options)
        return (_FilteringReader if options.is_set("push_filters") else _Reader)(options, schema)

    def writer(self, schema: sql.StructType, overwrite: bool) -> source.DataSourceWriter:
        if overwrite:
            raise ValueError('write with mode("append"), which replaces documents by their URIs')
        if missing := {"uri", "xml"} - set(schema.fieldNames()):
            raise ValueError(f"the DataFrame needs the columns uri and xml, and lacks {missing}")
        return _Writer(_Options(self.options))


@dataclass
class _Shard(source.InputPartition):
    value: Partition


class _Reader(source.DataSourceReader):
    """Fetches the columns of Spark's schema, which may be only some of those in the options."""

    def __init__(self, options: _Options, schema: sql.StructType) -> None:
        self._options = options
        expressions = options.mapping("columns")
        if unknown := set(schema.fieldNames()) - expressions.keys():
            raise ValueError(f'the option "columns" has no expression for {sorted(unknown)}')
        self._columns = {name: expressions[name] for name in schema.fieldNames()}
        typed = [(it, *_column_type(it.dataType)) for it in schema.fields]
        self._types = {it.name: name for it, name, _ in typed}
        self._schema = pa.schema([pa.field(it.name, arrow, it.nullable) for it, _, arrow in typed])
        self._hints: list[dict[str, Any]] = []

    def partitions(self) -> Sequence[source.InputPartition]:
        table = self._options.table(self._columns, self._types, self._hints)
        return [_Shard(partition) for partition in table.partitions]

    def read(self, partition: source.InputPartition) -> Iterator[pa.RecordBatch]:
        def warn(summary: Mapping[str, Any]) -> None:
            if summary["bad_cells"]:
                message = "errors were read as nulls: %s; the first is %s"
                logger = logging.getLogger(__name__)
                logger.warning(message, summary["bad_cells"], summary["first_error"])

        for batch in partition.value.batches(warn):
            yield batch.cast(self._schema)


class _FilteringReader(_Reader):
    """Is not the default, since Spark keeps one reader for all queries on a loaded DataFrame.

    It is the one that was given filters last, and nothing tells it that it serves another query.
    """

    def pushFilters(self, filters: list[source.Filter]) -> Iterable[source.Filter]:
        """The server may keep rows that fail a hint, so Spark applies every filter too."""
        self._hints = [hint for hint in map(self._hint, filters) if hint is not None]
        return filters

    def _hint(self, test: source.Filter) -> dict[str, Any] | None:
        path: Sequence[str] = getattr(test, "attribute", ())
        if type(test) not in _TESTS or len(path) != 1 or path[0] not in self._columns:
            return None
        given = getattr(test, "value", ())
        listed = given if isinstance(given, list | tuple) else [given]
        values = [it for it in listed if it is not None]
        texts = [typed_text(value)[1] for value in values]
        return {"column": path[0], "test": _TESTS[type(test)], "values": texts}


class _Writer(source.DataSourceWriter):
    """Each task is a load. One that is tried again replaces what it had stored."""

    def __init__(self, options: _Options) -> None:
        self._options = options

    def write(self, iterator: Iterator[sql.Row]) -> source.WriterCommitMessage:
        def document(row: sql.Row) -> tuple[str, str | bytes]:
            if row["uri"] is None or row["xml"] is None:
                raise ValueError(f"a row has null for its URI or its XML: {row['uri']!r}")
            return row["uri"], row["xml"]

        options = self._options
        with Client(Servers(options.settings), options.collection) as client:
            client.load(
                map(document, iterator),
                split=options.given.get("split", ""),
                shards=int(options.given.get("shards", 0)),
                replicas=int(options.given.get("replicas", 0)),
            )
        return source.WriterCommitMessage()
