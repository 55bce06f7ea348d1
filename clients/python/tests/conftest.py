import json
import os
import re
import sys

import pytest

import orchard
import tamarack
from processes import Process

for name in ("TAMARACK_DB", "TAMARACK_SERVER", "TAMARACK_TOKEN", "TAMARACK_TLS_CA"):
    os.environ.pop(name, None)


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with Process(tmp_path_factory.mktemp("server") / "db") as process:
        yield process.start()


@pytest.fixture
def db(server, request):
    """A collection of the test's own."""
    name = re.sub(r"[^a-z0-9]", "-", request.node.name.lower())[-50:].strip("-")
    with tamarack.connect(server.url, collection=name) as client:
        yield client


@pytest.fixture(scope="session")
def trees(server):
    with tamarack.connect(server.url, collection="orchard") as client:
        orchard.load(client)
        yield client


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    from pyspark.sql import SparkSession

    from tamarack.spark import register

    os.environ.update(PYSPARK_PYTHON=sys.executable, SPARK_LOCAL_IP="127.0.0.1")
    settings = {
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.session.timeZone": "UTC",
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.warehouse.dir": str(tmp_path_factory.mktemp("warehouse")),
        "spark.python.authenticate.socketTimeout": "180s",
        "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1",
    }
    session = SparkSession.builder.master("local[2]").config(map=settings).getOrCreate()
    register(session)
    yield session
    session.stop()


@pytest.fixture
def spark_reader(spark):
    def reader(url):
        columns = json.dumps(orchard.COLUMNS)
        options = {"url": url, "collection": "orchard", "rows": orchard.ROWS, "columns": columns}
        return spark.read.format("tamarack").options(**options)

    return reader
