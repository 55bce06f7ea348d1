//! Any text as XQuery. It is refused, or gives a tree whose printed form parses and prints alike.

#![no_main]

use std::thread;

use libfuzzer_sys::fuzz_target;
use tamarack_xquery::stack_size;
use tamarack_xquery::syntax::parse;

fn check(text: &str) {
    let Ok(module) = parse(text) else {
        return;
    };
    let printed = module.to_string();
    match parse(&printed) {
        Ok(again) => assert_eq!(again.to_string(), printed),
        Err(error) => panic!("{error} in the printed form: {printed}"),
    }
}

fuzz_target!(|text: &str| {
    // The deepest queries need the stack that the product gives every parser.
    thread::scope(|scope| {
        let thread = thread::Builder::new().stack_size(stack_size());
        thread.spawn_scoped(scope, || check(text)).unwrap();
    });
});
