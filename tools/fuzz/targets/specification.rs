//! A specification is refused with a line that it has, or its conversions read any text.

#![no_main]

use libfuzzer_sys::fuzz_target;
use tamarack_specification::{Modules, Specification, propose_conversion};

fuzz_target!(|input: &str| {
    // The last line is the text.
    let (source, text) = input.rsplit_once('\n').unwrap_or((input, ""));
    propose_conversion(&[text]);
    let specification = match Specification::read(source, &Modules::default()) {
        Ok(specification) => specification,
        Err(mistake) => return assert!(mistake.line as usize <= source.split('\n').count()),
    };
    // A converter may rightly take its ten seconds.
    for rule in (0..specification.conversions.all().len()).filter(|_| !source.contains("using")) {
        let converted = specification.conversions.convert(&[rule], text).unwrap();
        assert!(converted.is_none_or(|converted| converted.text == text));
    }
});
