//! Stored fragments that decode, but are inconsistent.

use std::sync::Arc;

use tamarack_document::encoding::decode_table;
use tamarack_document::varint::Decoder;
use tamarack_document::{Axis, QName, Tree};

#[test]
fn a_parent_before_the_first_node_is_an_error() {
    // No text and one row: a text node whose parent is one row back.
    let table = decode_table(&mut Decoder::new(&[0, 1, 3, 0, 1]), Arc::default()).unwrap();
    let node = Tree::constructed(Arc::new(table), None, None)
        .node(0)
        .unwrap();
    assert_eq!(node.walk(Axis::PrecedingSibling).count(), 0);
    assert!(node.parent().is_err());
}

#[test]
fn a_declaration_whose_parent_is_missing_can_be_written() {
    // The text "u" and one row: a declaration whose parent is one row back.
    let names = Arc::new(vec![QName::unqualified("p")]);
    let table = decode_table(&mut Decoder::new(&[1, b'u', 1, 6, 1, 1]), names).unwrap();
    let node = Tree::constructed(Arc::new(table), None, None)
        .node(0)
        .unwrap();
    assert_eq!(crate::written(&node), "xmlns:p=\"u\"");
}

#[test]
fn a_parent_so_far_back_that_it_wraps_around_makes_no_cycle() {
    // An element whose parent is 2³² - 1 rows back, and a comment in it.
    let bytes = [0, 2, 1, 2, 0xFF, 0xFF, 0xFF, 0xFF, 0x0F, 4, 0];
    let names = Arc::new(vec![QName::unqualified("a")]);
    let table = decode_table(&mut Decoder::new(&bytes), names).unwrap();
    let comment = Tree::constructed(Arc::new(table), None, None)
        .node(1)
        .unwrap();
    let found = comment
        .walk(Axis::Ancestor)
        .take(5)
        .map(|node| node.is_ok());
    assert_eq!(found.collect::<Vec<_>>(), [true, false]);
}
