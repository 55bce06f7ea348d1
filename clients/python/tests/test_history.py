from datetime import UTC, datetime, timedelta

import pytest

import tamarack


def test_an_update_commits_and_tells_its_version(db):
    first = db.put("a.xml", "<n>1</n>")
    results = db.query("replace value of node /n with /n + 1, tk:output(xs:integer(/n))")
    assert list(results) == [1]
    assert results.stats.documents_changed == 1
    assert first < results.stats.version == db.version()
    assert db.get_with_version("a.xml") == ("<n>2</n>", results.stats.version)


def test_a_conditional_write_needs_the_version(db):
    first = db.put("a.xml", "<a/>", if_absent=True)
    second = db.put("a.xml", "<b/>", if_version=first)
    for write in (
        lambda: db.put("a.xml", "<c/>", if_absent=True),
        lambda: db.put("a.xml", "<c/>", if_version=first),
        lambda: db.delete("a.xml", if_version=first),
    ):
        with pytest.raises(tamarack.ConflictError, match=str(second)):
            write()
    assert db.delete("a.xml", if_version=second) == []


def test_the_past_is_read_by_version_or_time_and_brought_back(db):
    before = db.load({"a.xml": "<n>1</n>", "b.xml": "<n>2</n>"}, atomic=True).version
    time = db.documents()[0].modified
    db.delete("a.xml")
    for as_of in (before, time):
        assert db.get("a.xml", as_of=as_of) == "<n>1</n>"
        assert list(db.query("count(/n)", as_of=as_of)) == [2]
        assert db.table("/n", {"n": "."}, as_of=as_of).to_arrow().num_rows == 2
    assert db.revert(before) == db.version()
    assert [it.uri for it in db.documents()] == ["a.xml", "b.xml"]
    db.set_history(timedelta())
    for as_of in (before, datetime(2999, 1, 1, tzinfo=UTC)):
        with pytest.raises(tamarack.HistoryError):
            db.get("a.xml", as_of=as_of)


def test_an_atomic_load_with_a_bad_file_stores_nothing(db):
    db.put("a.xml", "<old/>")
    with pytest.raises(tamarack.LoadError, match=r"b\.xml"):
        db.load({"a.xml": "<new/>", "b.xml": "<bad"}, atomic=True)
    assert db.get("a.xml") == "<old/>"


def test_a_follower_gets_each_change(db):
    first = db.put("a.xml", "<a/>")
    db.put("b.xml", "<b/>")
    assert [it.uri for it in db.changes()] == ["a.xml", "b.xml"]
    feed = db.changes(first, follow=True)
    assert next(feed).uri == "b.xml"
    db.delete("a.xml")
    change = next(feed)
    assert (change.change, change.uri, change.version) == ("delete", "a.xml", db.version())
    feed.close()
