"""Charts a mail archive's threads by month: Tamarack gives a table, and DuckDB groups it.

    pip install ./clients/python duckdb matplotlib
    python examples/threads_by_month.py http://127.0.0.1:7425 threads.png

It makes up an archive first, unless --collection names one whose `email` elements have a
`thread-id` and a `sent` date.
"""

import argparse
import random
from collections.abc import Iterator
from datetime import date, timedelta

import duckdb
from matplotlib.figure import Figure

import tamarack

BY_MONTH = """
    with marked as (
        select thread, sent, sent = min(sent) over (partition by thread) as is_first from mail
    )
    select date_trunc('month', sent)::date as month,
           count(distinct thread) as active,
           count(distinct thread) filter (is_first) as begun
    from marked where sent is not null group by month order by month
"""


def made_up_archive(threads: int) -> Iterator[tuple[str, str]]:
    chance = random.Random(1)
    for thread in range(threads):
        sent = date(2023, 1, 1) + timedelta(chance.triangular(0, 700, 500))
        for reply in range(chance.randint(1, 6)):
            fields = f"<thread-id>{thread}</thread-id><sent>{sent}</sent>"
            yield f"{thread}/{reply}.xml", f"<email>{fields}</email>"
            sent += timedelta(chance.expovariate(1 / 6))


def main() -> None:
    parser = argparse.ArgumentParser(description="Charts a mail archive's threads by month.")
    parser.add_argument("url")
    parser.add_argument("chart", help="a .png, .svg or .pdf file to write")
    parser.add_argument("--collection")
    arguments = parser.parse_args()

    with tamarack.connect(arguments.url, collection=arguments.collection or "mail-example") as db:
        if not arguments.collection:
            db.load(made_up_archive(1500))
        columns = {"thread": "thread-id", "sent": "xs:date(sent)"}
        mail = db.table("collection()//email", columns, parallel=True)
        rows = duckdb.connect().register("mail", mail).sql(BY_MONTH).fetchall()

    for month, active, begun in rows:
        print(f"{month:%Y-%m} {active:6} active {begun:6} begun")

    figure = Figure(figsize=(9, 4), layout="constrained")
    axes = figure.subplots()
    months = [row[0] for row in rows]
    axes.bar(months, [row[1] for row in rows], width=24, color="#9db8a0", label="Active")
    axes.bar(months, [row[2] for row in rows], width=24, color="#2f5d3a", label="Begun that month")
    axes.set(title="Threads by month", ylabel="Threads")
    axes.legend(frameon=False)
    figure.savefig(arguments.chart, dpi=120)


if __name__ == "__main__":
    main()
