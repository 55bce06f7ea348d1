//! `export`: the cells, their types, what is read for them, and what is left after a failure.

use std::fs;
use std::time::Duration;

use crate::harness::{Run, Scratch, numbered};

const BOOKS: &[(&str, &str)] = &[
    (
        "books/a.xml",
        "<book id='a' xmlns:p='urn:p'><year>1999</year><price>9.50</price><by>Ash</by><by>Birch</by>\
         <out>1999-02-03</out><at>1999-02-03T04:05:06.5+01:00</at><p:new>1</p:new></book>",
    ),
    (
        "books/b.xml",
        "<book id='b'><year> 2001 </year><by/></book>",
    ),
    ("books/c.xml", "<book id='c'><year>19??</year></book>"),
];

/// The rows, a column, its declared type, the documents read, and its cells in JSON.
const CELLS: &str = r#"
/book | year | | 0 | "1999" " 2001 " "19??"
/book[year > 0] | year | integer | 0 | 1999 2001
/book[year > 0] | xs:integer(year) + 1 | | 0 | 2000 2002
/book[year > 0] | xs:integer(year) div 2 | | 0 | 999.5 1000.5
/book[year > 0] | year * 1 | | 0 | 1999.0 2001.0
/book | xs:decimal(price) | | 0 | 9.5 null null
/book | price * 0.1 | decimal(5,3) | 0 | !FOCA0001: the column "x" of the document "a.xml"
/book | price * 1 | decimal(5,3) | 0 | 9.5 null null
/book | xs:decimal(price) | integer | 0 | !9.5 is not a whole number
/book | sum(price) | | 0 | 9.5 0.0 0.0
/book | price | decimal(5,3) | 0 | 9.5 null null
/book | price | decimal(2,2) | 0 | !FOCA0001: the column "x" of the document "a.xml"
/book | price | double[] | 0 | [9.5] null null
/book | out | date | 0 | "1999-02-03" null null
/book | count(by) | | 0 | 2 1 0
/book | exists(by) | | 0 | true true false
/book | out/xs:date(.) | | 0 | "1999-02-03" null null
/book | at | timestamp | 0 | "1999-02-03T03:05:06.5Z" null null
/book | declare namespace q = 'urn:p'; q:new | boolean | 0 | true null null
declare namespace q = 'urn:p'; /book[q:new] | q:new | | 0 | "1"
/book | by | | 0 | !the column "x" of the document "a.xml": there are several values
/book | by | string[] | 0 | ["Ash","Birch"] [""] null
/book | array { by } | | 0 | ["Ash","Birch"] [""] []
/book | by[last()] | | 0 | "Birch" "" null
/book/by | ../@id | | 0 | "a" "a" "b"
/book | document-uri(/) | | 0 | "a.xml" "b.xml" "c.xml"
collection() | document-uri() | | 0 | "a.xml" "b.xml" "c.xml"
/book | year | integer | 0 | !FORG0001: the column "x" of the document "c.xml": "19??"
/book[@id = 'c'] | serialize(year) | | 1 | "<year>19??</year>"
/book[@id = 'z'] | year | | 0 |
declare function local:up($n) { upper-case($n/@id) }; /book | local:up(.) | | 0 | "A" "B" "C"
declare ft-option using case sensitive; /book[by] | by contains text 'ash' | | 2 | false false
declare boundary-space preserve; 1 | <a> </a> | | 0 | " "
let $least := 2000 return /book[year > $least] | @id | | 0 | "b"
for $b in /book order by $b/@id descending return $b | @id | | 3 | "c" "b" "a"
/book/by/text() | ../../@id | | 0 | "a" "a"
1 to 3 | . * 2 | | 0 | 2 4 6
1 to 3 | 1 idiv (2 - .) | | 0 | !FOAR0001: the column "x" of row 2
1 | 9223372036854775807 + 1 | | 0 | !does not fit in 64 bits
1 | 1e0 div 0 | | 0 | "Infinity"
1 | '2001-01-01T00:00:00.1234567' | timestamp | 0 | !finer than a microsecond
1 | '2001-01-01T00:00:00.1234567' | timestamp(9) | 0 | "2001-01-01T00:00:00.1234567Z"
/book | map {} | | 0 | !the column "x" of the document "a.xml": a map has no string value
/book | position() | | 0 | !a row has no position
/book | year) , (@id | | 0 | !XPST0003
/book | nothing() | | 0 | !XPST0017: the column "x"
/book[ | year | | 0 | !XPST0003
/book[xs:integer(year) > 0] | @id | | 0 | !FORG0001
"#;

fn loaded(files: &[(&str, &str)], flags: &[&str]) -> Scratch {
    let scratch = Scratch::with(files);
    scratch.output(&[&["load", "books"], flags].concat());
    scratch
}

fn statistics(run: &Run) -> serde_json::Value {
    serde_json::from_str(run.stderr.lines().last().unwrap()).unwrap()
}

fn files_of(scratch: &Scratch) -> Vec<String> {
    let entries = fs::read_dir(scratch.path("out")).unwrap();
    let name = |entry: std::io::Result<fs::DirEntry>| entry.unwrap().file_name().into_string();
    entries.map(|entry| name(entry).unwrap()).collect()
}

#[test]
fn cells_are_the_same_from_indexes_and_from_documents() {
    let scratch = loaded(BOOKS, &[]);
    let server = scratch.serve(&[]);
    for case in CELLS.trim().lines() {
        let fields: Vec<_> = case.split('|').map(str::trim).collect();
        let [rows, column, kind, read, expected] = fields[..] else {
            panic!("{case}");
        };
        let (column, declared) = (format!("x={column}"), format!("--type=x={kind}"));
        for reference in [None, Some("--no-index")] {
            let mut arguments = vec!["export", "-", "--format=jsonl", "--stats"];
            arguments.extend(["--server", &server.url, "--rows", rows, "--column", &column]);
            arguments.extend(reference);
            arguments.extend((!kind.is_empty()).then_some(declared.as_str()));
            let run = scratch.run(&arguments);
            if let Some(error) = expected.strip_prefix('!') {
                let said = run.stderr.replacen("]:", ":", 1);
                assert!(said.contains(error), "{case}: {said}");
                run.exits(1);
                continue;
            }
            let cells = run.stdout.lines().map(|line| &line[5..line.len() - 1]);
            let cells = cells.collect::<Vec<_>>().join(" ");
            assert_eq!(cells, expected, "{case} {reference:?}: {}", run.stderr);
            let found = statistics(&run.exits(0))["documents_read"].to_string();
            assert!(reference.is_some() || found == read, "{case}: read {found}");
        }
    }
}

#[test]
fn rows_keep_their_order_across_shards_pages_and_batches() {
    let count = 20_000;
    let records = numbered(count, |number| format!("<r n='{number}'/>"));
    let file = format!("<all>{records}</all>");
    let scratch = loaded(&[("books/all.xml", &file)], &["--split=r", "--shards=4"]);
    let arguments = ["export", "n.csv", "--rows=/r", "--column=n=xs:integer(@n)"];
    scratch.run(&arguments).exits(0).says("Exported 20000 rows");
    let expected = format!("n\n{}", numbered(count, |number| format!("{number}\n")));
    assert!(fs::read_to_string(scratch.path("n.csv")).unwrap() == expected);
}

#[test]
fn a_failure_leaves_the_old_file_and_a_flag_makes_nulls() {
    let scratch = loaded(BOOKS, &[]);
    scratch.write("out/t.csv", "old");
    let columns = ["--column=year=xs:integer(year)", "--column=by=by"];
    let arguments = [&["export", "out/t.csv", "--rows=/book"], &columns[..]].concat();
    scratch.run(&arguments).exits(1).says("a.xml");
    assert_eq!(files_of(&scratch), ["t.csv"]);
    let written = || fs::read_to_string(scratch.path("out/t.csv")).unwrap();
    assert_eq!(written(), "old");

    for reference in [&[][..], &["--no-index"]] {
        let run = scratch.run(&[&arguments, reference, &["--errors-as-null", "--stats"]].concat());
        let run = run.exits(0).says("the column \"year\" has null for 1 cell");
        assert_eq!(statistics(&run.says("a.xml"))["bad_cells"], 2);
        assert_eq!(written(), "year,by\n1999,\n2001,\"\"\n,\n");
    }
}

#[test]
fn a_signal_leaves_no_file() {
    let scratch = loaded(BOOKS, &[]);
    fs::create_dir(scratch.path("out")).unwrap();
    let endless = ["export", "out/t.parquet", "--rows=1 to 1000000000000"];
    let mut command = scratch.command(&endless);
    let mut child = command.arg("--column=n=.").spawn().unwrap();
    while files_of(&scratch).is_empty() {
        assert!(child.try_wait().unwrap().is_none());
        std::thread::sleep(Duration::from_millis(10));
    }
    let process = rustix::process::Pid::from_child(&child);
    rustix::process::kill_process(process, rustix::process::Signal::TERM).unwrap();
    assert_eq!(child.wait().unwrap().code(), Some(1));
    assert_eq!(files_of(&scratch), [""; 0]);
}

#[test]
fn text_stays_text_in_a_spreadsheet() {
    let scratch = loaded(BOOKS, &[]);
    let rows = r#"'=1+1', '@A1', ' +cmd', '-2+3', '&#9;x', '-2.5', 'a;=b', '="a",b', 'a-b'"#;
    let columns = ["--column=@text=.", "--column=n=-1"];
    let arguments = [
        &["export", "-", "--format=csv", "--rows", rows],
        &columns[..],
    ]
    .concat();
    let guarded = "'@text,n\n'=1+1,-1\n'@A1,-1\n' +cmd,-1\n'-2+3,-1\n\"'\tx\",-1\n-2.5,-1\n\
                   \"a;=b\",-1\n\"'=\"\"a\"\",b\",-1\na-b,-1\n";
    assert_eq!(scratch.output(&arguments), guarded);
    let raw = scratch.output(&[&arguments[..], &["--raw"]].concat());
    assert_eq!(raw, guarded.replace('\'', ""));
}

#[test]
fn wrong_usage_is_named() {
    let scratch = loaded(BOOKS, &[]);
    for (flags, status, message) in [
        ("t.xls", 2, "--format"),
        ("t.csv --column=a=year", 2, "two columns have the name"),
        ("t.csv --column=year", 2, "NAME=XQUERY"),
        ("t.csv --type=b=date", 2, "there is no column \"b\""),
        ("t.csv --type=a=decimal(39,2)", 2, "not a column's type"),
        ("t.csv --var=v=1", 1, "no external variable $v"),
        ("t.csv --collection=other", 1, "no collection \"other\""),
        ("absent/t.csv", 1, "absent: No such file"),
        ("books --format=csv", 1, "not a regular file"),
    ] {
        let mut arguments = vec!["export", "--rows=/book", "--column=a=@id"];
        arguments.extend(flags.split(' '));
        scratch.run(&arguments).exits(status).says(message);
    }
    assert!(!scratch.path("t.csv").exists());
}
