//! Any text as XQuery. It is refused, or gives a tree whose printed form parses and prints alike.

#![no_main]

use libfuzzer_sys::fuzz_target;
use tamarack_xquery::syntax::parse;

fuzz_target!(|text: &str| {
    let Ok(module) = parse(text) else {
        return;
    };
    let printed = module.to_string();
    match parse(&printed) {
        Ok(again) => assert_eq!(again.to_string(), printed),
        Err(error) => panic!("{error} in the printed form: {printed}"),
    }
});
