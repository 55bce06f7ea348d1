import gzip
import pickle
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

import pytest

import tamarack
from processes import Process

ECHO = "declare variable $it external; $it"
ENDLESS = "count(for $a in 1 to 1000000000, $b in 1 to 1000000000 where $a * $b = 0 return 1)"


def test_put_get_and_delete(db):
    db.put("a.xml", '<?xml version="1.0" encoding="ISO-8859-1"?><a>é</a>')
    db.put("b.xml", '<?xml version="1.0" encoding="ISO-8859-1"?><b>é</b>'.encode("latin-1"))
    assert [db.get("a.xml"), db.get("b.xml")] == ["<a>é</a>", "<b>é</b>"]
    assert db.delete("a.xml", "c.xml") == ["c.xml"]
    with pytest.raises(tamarack.NotFoundError, match=r"a\.xml"):
        db.get("a.xml")
    with pytest.raises(tamarack.InputError, match="1"):
        db.put("b.xml", "<b>")
    assert db.get("b.xml") == "<b>é</b>"


def test_compact_frees_the_space_of_deleted_documents(db):
    db.load({f"{n}.xml": f"<a>{' '.join(str(n * k) for k in range(2000))}</a>" for n in range(30)})
    db.delete(*(f"{n}.xml" for n in range(3, 30)))
    sizes = db.compact(forget_history=True)
    assert 0 < sizes.disk_bytes_after < sizes.disk_bytes_before
    assert list(db.query("count(/a)")) == [3]


def test_documents_and_items_beyond_the_message_limit(db):
    text = "é" * (3 << 20)
    db.put("large.xml", f"<a>{text}</a>")
    assert db.get("large.xml") == f"<a>{text}</a>"
    assert list(db.query("string(/a), [string(/a)]")) == [text, [text]]
    assert db.table("/a", {"text": "."}).to_arrow().to_pylist() == [{"text": text}]


@pytest.mark.parametrize(
    "value",
    [
        "') , collection() , ('",
        "",
        True,
        -(10**30),
        1e-7,
        float("-inf"),
        Decimal("1E+3"),
        date(2024, 2, 29),
        datetime(2024, 2, 29, 1, 2, 3, 4, UTC),
        datetime(2024, 2, 29),
        time(23, 59, 1),
        -timedelta(days=3, microseconds=5),
        b"\x00\xff",
    ],
)
def test_a_variable_comes_back_as_it_went(trees, value):
    [found] = trees.query(ECHO, {"it": value})
    assert (found, type(found)) == (value, type(value))


def test_sequences_maps_arrays_and_nodes(trees):
    assert list(trees.query(ECHO, {"it": range(3)})) == [0, 1, 2]
    assert list(trees.query(ECHO, {"it": None})) == []
    with pytest.raises(TypeError, match="dict"):
        trees.query(ECHO, {"it": {"a": 1}})
    results = trees.query("map { 'a': [1, (), (2, 3), []], 4: <b/> }, <c/>, xs:gYear('2001')")
    nested, node, year = results
    assert nested == {"a": [1, None, [2, 3], []], 4: "<b/>"}
    assert (node, node.kind, year, results.stats.results) == ("<c/>", "element", "2001", 3)


def test_errors_have_their_code_and_place(trees):
    with pytest.raises(tamarack.QueryError) as caught:
        trees.query("'é', $missing")
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.code, error.span) == ("XPST0008", (5, 13))
    results = trees.query("1, error(QName('urn:x', 'mine'), string-join((1 to 5000) ! 'é%'))")
    assert next(results) == 1
    with pytest.raises(tamarack.QueryError) as caught:
        next(results)
    assert caught.value.code == "Q{urn:x}mine"


def test_results_stream_and_can_be_left(trees):
    with trees.query("1 to 1000000000000") as results:
        assert [next(results), next(results)] == [1, 2]
    assert list(trees.query("3")) == [3]


def test_explain(trees):
    text = "declare variable $n external; count(//tree[rings > $n])"
    plan = trees.explain(text, {"n": 3}, analyze=True)
    assert "index of ranges" in str(plan)
    assert plan.details.steps[0].stats.candidates > 0


def test_a_load_stores_the_good_files_and_names_the_bad(db, tmp_path):
    (tmp_path / "deep").mkdir()
    (tmp_path / "deep/a.xml.gz").write_bytes(gzip.compress(b"<l><r/><r/></l>"))
    (tmp_path / "b.xml").write_text("<l>\n<r></l>")
    (tmp_path / "c.xml").write_text("<r/>")
    (tmp_path / "cut.xml.gz").write_bytes(gzip.compress(b"<r/>")[:12])
    (tmp_path / "notes.txt").write_text("no XML")
    with pytest.raises(tamarack.LoadError, match=r"b\.xml:2") as caught:
        db.load(tmp_path, split="r")
    assert {it.uri for it in caught.value.result.failures} == {"b.xml", "cut.xml.gz"}
    uris = ["c.xml#1", "deep/a.xml.gz#1", "deep/a.xml.gz#2"]
    assert list(db.query("collection() ! document-uri()")) == uris
    with pytest.raises(FileNotFoundError):
        db.load(tmp_path / "absent")


def test_a_load_takes_any_letter_case_and_no_litter(db, tmp_path):
    (tmp_path / "A.XML").write_text("<r/>")
    (tmp_path / "B.Xml.GZ").write_bytes(gzip.compress(b"<r/>"))
    (tmp_path / "._A.xml").write_bytes(b"\0\5\26\7")
    db.load(tmp_path)
    assert list(db.query("collection() ! document-uri()")) == ["A.XML", "B.Xml.GZ"]


def test_a_load_that_finds_no_file_fails_and_creates_nothing(server, tmp_path):
    (tmp_path / "empty").mkdir()
    (tmp_path / "a.page.gz").write_bytes(gzip.compress(b"<r/>") + bytes(512))
    with tamarack.connect(server.url, collection="pages") as db:
        for sources in (tmp_path, [tmp_path / "empty", tmp_path]):
            with pytest.raises(tamarack.InputError, match=r"no file that matches '\*\.xml'"):
                db.load(sources)
        with pytest.raises(tamarack.NotFoundError):
            db.query("count(/r)")
        assert db.load([tmp_path / "empty", tmp_path], include="*.page").documents == 1
        assert db.load([]).documents == 0


def test_deadlines(trees):
    with pytest.raises(tamarack.DeadlineError):
        trees.query(ENDLESS, timeout=0.3)
    with pytest.raises(tamarack.DeadlineError):
        trees.table(ENDLESS, {"n": "."}, types={"n": "integer"}, timeout=0.3).to_arrow()


def test_the_next_server_takes_over(server, tmp_path):
    with Process(tmp_path / "never-started") as absent:
        with tamarack.connect([absent.url, server.url], collection="spare") as db:
            assert db.load({"a.xml": "<a/>"}).documents == 1
        assert tamarack.connect(f"{absent.url},{server.url}", collection="spare").get("a.xml")
        with pytest.raises(tamarack.UnavailableError, match=str(absent.port)):
            tamarack.connect(absent.url).query("1")
    for url in ("ftp://localhost", f"{server.url}?collection=spare", "http://me@localhost"):
        with pytest.raises(ValueError, match="not a server's address"):
            tamarack.connect(url)
