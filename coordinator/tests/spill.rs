//! Sorts, groups and joins that are larger than their query's memory. The limit measures the whole
//! process, so this binary has a single test.

#[expect(dead_code)]
#[path = "plans/database.rs"]
mod database;

use std::alloc::System;

use tamarack_node::Settings;
use tamarack_proto::v1::{FilePiece, QueryError, QueryRequest};
use tamarack_xquery::MeteredAllocator;

use database::Database;

#[global_allocator]
static ALLOCATOR: MeteredAllocator<System> = MeteredAllocator(System);

const SMALL_MEMORY: u64 = 6 << 20;
/// Each of the 3,000 records makes a text of 4 kB with it.
const PROLOG: &str = "declare variable $pad := string-join((1 to 400) ! '0123456789');";

fn records() -> Database {
    let record = |n: u32| format!("<r n='{n}'><k>{}</k><v>{}.1</v></r>", n * 7 % 2500, n % 9);
    let piece = FilePiece {
        uri: "records".to_owned(),
        data: format!("<all>{}</all>", (0..3000).map(record).collect::<String>()).into(),
        last: true,
        ..FilePiece::default()
    };
    let database = Database::empty(Settings::default());
    database.add(vec![piece], "r", 2);
    database
}

#[test]
fn what_spills_gives_the_same_answer() {
    let database = records();
    let ask = |query: &str, no_index, memory_bytes| -> Result<_, QueryError> {
        let request = QueryRequest {
            text: format!("{PROLOG} {query}"),
            no_index,
            memory_bytes,
            ..QueryRequest::default()
        };
        Ok(database.query(request)?.0)
    };
    // What cannot spill does not fit.
    let held = ask("reverse((1 to 3000) ! ($pad || .))", false, SMALL_MEMORY);
    assert!(held.unwrap_err().message.contains("6 MiB of memory"));

    for query in [
        "for $r in /r order by $pad || $r/k descending return string($r/@n)",
        "for $r in /r order by $r/k || $pad, number($r/v) return $r",
        "for $r in /r group by $k := $pad || $r/k return (count($r), sum($r/v), $r[last()]/string(@n))",
        "for $r in /r let $t := $pad || $r/@n group by $k := $r/k return $k || sum($t ! string-length())",
        "for $n in 1 to 3000 let $e := <e>{ $pad, $n }</e>, $same := $e order by -$n return $e is $same and ends-with($e, string($n))",
        "for $n in 1 to 3000 let $m := map { 'n': [$n, $pad || $n] }, $f := function() { $n } order by $n mod 7 return $m?n?1 + $f()",
        "for $n in 1 to 3000 order by $pad || $n mod 2, if ($n = 3000) then 1.5e0 else $n mod 3 return $n",
        "for $n in 1 to 3000 group by $k := if ($n mod 2) then $n idiv 2 else $n div 2e0, $p := $pad || $n idiv 2 return sum($n)",
        "for $n in 1 to 60 return count(/r[k || $pad = $n || $pad])",
    ] {
        let in_memory = ask(query, true, 0).unwrap();
        assert!(!in_memory.is_empty());
        for no_index in [false, true] {
            let spilled = ask(query, no_index, SMALL_MEMORY);
            assert!(
                spilled.as_ref() == Ok(&in_memory),
                "{query}: {:?}",
                spilled.err()
            );
        }
    }

    let endless = "for $n in 1 to 10000000 order by $pad || $n return $n";
    let error = ask(endless, false, SMALL_MEMORY).unwrap_err();
    assert_eq!(error.code, "XPDY0130");
    assert!(error.message.contains("192 MiB of disk"), "{error:?}");
}
