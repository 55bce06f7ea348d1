from dataclasses import replace

import pyarrow.parquet as pq
import pytest
import trustme

import tamarack
from processes import Process, run

READER, WRITER = "r" * 32, "w" * 32
COLUMNS = {"n": "xs:integer(.)"}


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """The URL of a server with TLS and tokens, and the file of its authority."""
    folder = tmp_path_factory.mktemp("guarded")
    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.crt")
    certificate = authority.issue_cert("127.0.0.1")
    certificate.cert_chain_pems[0].write_to_path(folder / "tls.crt")
    certificate.private_key_pem.write_to_path(folder / "tls.key")
    (folder / "tokens").write_text(f"read {READER}\nwrite {WRITER}\n")
    flags = ["--tls-cert", folder / "tls.crt", "--tls-key", folder / "tls.key"]
    with Process(folder / "db", "https") as server:
        server.start("serve", "--token-file", folder / "tokens", *flags)
        with tamarack.connect(server.url, token=WRITER, ca_file=folder / "ca.crt") as db:
            db.load({"a.xml": "<n>1</n>"})
        yield server.url, folder / "ca.crt"


def test_a_reader_reads_in_every_way_and_writes_in_none(guarded, monkeypatch, tmp_path):
    url, ca_file = guarded
    monkeypatch.setenv("TAMARACK_SERVER", url)
    monkeypatch.setenv("TAMARACK_TOKEN", READER)
    monkeypatch.setenv("TAMARACK_TLS_CA", str(ca_file))
    db = tamarack.connect()
    assert list(db.query("/n/xs:integer(.)")) == [1]
    table = db.table("/n", COLUMNS, parallel=True)
    assert table.to_arrow().to_pylist() == [{"n": 1}]
    assert READER not in repr(table.partitions)
    run("export", tmp_path / "t.parquet", "--rows=/n", "--column=n=xs:integer(.)")
    assert pq.read_table(tmp_path / "t.parquet").to_pylist() == [{"n": 1}]
    for write in (lambda: db.put("b.xml", "<n/>"), lambda: db.load({"b.xml": "<n/>"})):
        with pytest.raises(tamarack.AccessError):
            write()


@pytest.mark.parametrize("token", [None, "x" * 32])
def test_a_stranger_is_refused_even_with_a_ticket(guarded, token):
    url, ca_file = guarded
    stranger = tamarack.connect(url, token=token, ca_file=ca_file)
    with pytest.raises(tamarack.AccessError):
        stranger.query("1")
    with pytest.raises(tamarack.AccessError):
        stranger.table("/n", COLUMNS)
    part = tamarack.connect(url, token=READER, ca_file=ca_file).table("/n", COLUMNS).partitions[0]
    with pytest.raises(tamarack.AccessError):
        list(replace(part, settings=replace(part.settings, token=token)).batches())


def test_a_server_of_another_authority_is_not_trusted(guarded, tmp_path):
    trustme.CA().cert_pem.write_to_path(tmp_path / "other.crt")
    db = tamarack.connect(guarded[0], token=READER, ca_file=tmp_path / "other.crt")
    with pytest.raises(tamarack.UnavailableError, match=r"(?i)certificate"):
        db.query("1")
    with pytest.raises(tamarack.UnavailableError, match=r"(?i)certificate"):
        db.table("/n", COLUMNS)
