//! The memory limit. The limit measures the whole process, so this binary has a single test.

use std::alloc::System;
use std::sync::mpsc::sync_channel;

use tamarack_xquery::{
    Evaluation, Flow, MeteredAllocator, NoDocuments, Options, Result, Sink, compile, parse,
};

#[global_allocator]
static ALLOCATOR: MeteredAllocator<System> = MeteredAllocator(System);

const PROLOG: &str = "declare variable $page := string-join((1 to 1000) ! '0123456789');";

fn run(query: &str, sink: Sink<'_>) -> Result<Flow> {
    let program = compile(&parse(&format!("{PROLOG} {query}"))?)?;
    let options = Options {
        memory_limit: 8 << 20,
        ..Options::default()
    };
    Evaluation::new(&program, &NoDocuments, options).run(None, sink)
}

#[test]
fn the_limit_bounds_what_is_held_and_not_what_passes_through() {
    for query in [
        "reverse((1 to 10000) ! ($page || .))",
        "try { array { (1 to 10000) ! <a>{$page}</a> } } catch * { 0 }",
        "for $n in 1 to 10000 order by $page || $n return $n",
        "for $n in 1 to 10000 group by $key := $page || $n return 1",
        "distinct-values((1 to 10000) ! ($page || .))",
        "fold-left(1 to 1000000, (), function($inner, $n) { [$inner] })",
        "fold-left(1 to 100, 'a', function($text, $n) { $text || $text })",
        "fold-left(1 to 100, <a/>, function($tree, $n) { <a>{$tree, $tree}</a> })",
        "replace($page, '.', $page)",
        "tokenize(replace($page, '.', string-join((1 to 100) ! 'a ')))",
        "reverse(1 to 1000000)",
        "let $a := attribute a { $page } return serialize((1 to 10000) ! $a, map { 'method': 'adaptive' })",
    ] {
        let error = run(query, &mut |_| Ok(Flow::Continue(()))).expect_err(query);
        assert_eq!(
            error.to_string(),
            "XPDY0130: the query needs more than its 8 MiB of memory",
            "{query}"
        );
    }

    // A hundred megabytes are allocated here and freed on another thread, as a server's results
    // are.
    let (sender, receiver) = sync_channel(4);
    let reader = std::thread::spawn(move || receiver.iter().count());
    let outcome = run("(1 to 10000) ! ($page || .)", &mut move |item| {
        sender.send(item.to_text()?).unwrap();
        Ok(Flow::Continue(()))
    });
    assert!(outcome.unwrap().is_continue());
    assert_eq!(reader.join().unwrap(), 10000);
}
