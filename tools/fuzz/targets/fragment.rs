//! Any bytes as a stored fragment. They are refused, or give a tree that can be walked and written.

#![no_main]

use std::sync::Arc;

use libfuzzer_sys::fuzz_target;
use tamarack_document::encoding::{decode_names, decode_table};
use tamarack_document::varint::Decoder;
use tamarack_document::writer::write_node;
use tamarack_document::{Axis, QName, Tree};

fuzz_target!(|bytes: &[u8]| {
    let _ = decode_names(&mut Decoder::new(bytes));
    let names = Arc::new(vec![QName::unqualified("a"), QName::new("p", "u", "b")]);
    let Ok(table) = decode_table(&mut Decoder::new(bytes), names) else {
        return;
    };
    let rows = table.rows.len();
    let tree = Tree::constructed(Arc::new(table), None, None);
    for pre in 0..rows.min(32) {
        let node = tree.node(pre).unwrap();
        for axis in Axis::ALL {
            let reached = node.walk(axis).take(rows as usize + 2).count();
            assert!(
                reached <= rows as usize + 1,
                "{axis:?} goes round in circles"
            );
        }
        let _ = node.string_value();
        let _ = write_node(&node, &mut String::new());
    }
});
