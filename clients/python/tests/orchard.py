"""Generated records, and the table that Python's own XML parser makes of them."""

import random
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from xml.etree import ElementTree
from xml.sax.saxutils import escape

ROWS = "collection()//tree"
COLUMNS = {
    "id": "@id",
    "kind": "kind",
    "rings": "xs:integer(rings)",
    "price": "xs:decimal(price)",
    "height": "height/xs:double(.)",
    "grafted": "xs:boolean(@grafted)",
    "planted": "xs:date(planted)",
    "seen": "xs:dateTime(seen)",
    "tags": "array { tag }",
}
KINDS = ["larch", "mélèze", "落葉松", "a & b", 'say "x", y', "=1+1", "", "two\nlines"]


def _record(number, chance):
    planted = date(1990, 1, 1) + timedelta(chance.randrange(400))
    fields = {
        "kind": escape(chance.choice(KINDS)),
        "rings": chance.randrange(-5, 90),
        "price": f"{chance.randrange(10_000) / 100:.2f}",
        "height": chance.random() * 30,
        "planted": f"{planted}{chance.choice(['', '', 'Z', '+14:00', '-12:00'])}",
        "seen": f"{planted}T08:30:{chance.randrange(60):02}.25{chance.choice(['', '-05:00'])}",
    }
    children = [f"<{name}>{it}</{name}>" for name, it in fields.items() if chance.random() < 0.9]
    children += [f"<tag>t{chance.randrange(5)}</tag>" for _ in range(chance.randrange(3))]
    grafted = chance.choice(["", ' grafted="1"', ' grafted="false"'])
    return f'<tree id="t{number:04}"{grafted}>{"".join(children)}</tree>'


_chance = random.Random(8)
XML = f"<orchard>{''.join(_record(number, _chance) for number in range(1500))}</orchard>"


def _instant(text):
    moment = datetime.fromisoformat(text)
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)


def _row(tree):
    def cell(name, convert):
        text = tree.findtext(name)
        return None if text is None else convert(text)

    return {
        "id": tree.get("id"),
        "kind": cell("kind", str),
        "rings": cell("rings", int),
        "price": cell("price", Decimal),
        "height": cell("height", float),
        "grafted": {"1": True, "false": False}.get(tree.get("grafted")),
        "planted": cell("planted", lambda text: date.fromisoformat(text[:10])),
        "seen": cell("seen", _instant),
        "tags": [tag.text for tag in tree.findall("tag")],
    }


EXPECTED = [_row(tree) for tree in ElementTree.fromstring(XML)]


def load(db, **layout):
    db.load({"orchard.xml": XML}, split="tree", **layout)


def by_id(table):
    return sorted(table.to_pylist(), key=lambda row: row["id"])


def flags():
    """Those of `tamarack export`."""
    columns = [f"--column={name}={expression}" for name, expression in COLUMNS.items()]
    return ["--collection", "orchard", "--rows", ROWS, *columns]
