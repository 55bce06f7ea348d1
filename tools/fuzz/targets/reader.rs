//! Any bytes as XML. The outcome must not depend on how they are cut into reads, and what is
//! accepted must be written as XML that reads back the same.
//!
//! Whatever follows the first backtick is the content of every external file.

#![no_main]

use std::io::{BufRead, BufReader};
use std::sync::Arc;

use libfuzzer_sys::fuzz_target;
use tamarack_document::reader::{ExternalFiles, Flow, Limits, Mode, Options, Reader, read_tree};
use tamarack_document::writer::write_node;

struct OneFile(Vec<u8>);

impl ExternalFiles for OneFile {
    fn read(&self, _path: &str) -> Result<Vec<u8>, String> {
        Ok(self.0.clone())
    }
}

fn rewritten(input: impl BufRead, options: &Options) -> Option<String> {
    let document = read_tree(input, options, None, None).ok()?;
    let mut text = String::new();
    write_node(&document, &mut text).unwrap();
    Some(text)
}

fuzz_target!(|bytes: &[u8]| {
    let mut parts = bytes.splitn(2, |&byte| byte == b'`');
    let input = parts.next().unwrap_or_default();
    let limits = Limits {
        entity_bytes: 20_000,
        ..Limits::default()
    };
    let external_files = parts
        .next()
        .map(|file| Arc::new(OneFile(file.to_vec())) as _);
    let options = Options {
        limits,
        external_files,
        ..Options::default()
    };

    if let Some(text) = rewritten(input, &options) {
        assert_eq!(rewritten(text.as_bytes(), &Options::default()), Some(text));
    }

    // The first bytes are always read together, so the input is put behind them.
    let padded = [&[b' '; 512], input].concat();
    let generous = Options {
        limits: Limits {
            entity_bytes: 200_000,
            ..limits
        },
        ..options.clone()
    };
    if let Some(text) = rewritten(&padded[..], &options) {
        assert_eq!(
            rewritten(BufReader::with_capacity(1, &padded[..]), &generous),
            Some(text)
        );
    }

    let mut reader = Reader::new();
    reader.request_external_files(input, &options);
    for (mode, split) in [(Mode::Fragment, None), (Mode::Forgiving, "a".parse().ok())] {
        let options = Options {
            mode,
            split,
            ..options.clone()
        };
        let _ = reader.read(input, &options, |builder| {
            assert_eq!(builder.rows().row(0).size(), builder.rows().len());
            Flow::ForgetNames
        });
    }
});
