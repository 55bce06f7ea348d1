//! A buffer that takes nodes in any order and gives them back in document order, each once.
//!
//! Nodes mostly arrive in order already, and then cost one comparison each. The rest wait in a
//! heap.

use std::cmp::{Ordering, Reverse};
use std::collections::{BinaryHeap, VecDeque};

use tamarack_document::Node;

use crate::error::Result;
use crate::value::check_item_count;

/// Out-of-order nodes may be duplicates, so they are merged into the sorted run once they outnumber
/// its nodes by this many.
const MOST_EXTRA_OUT_OF_ORDER: usize = 1024;

pub(super) struct NodeMerge {
    /// Strictly ascending.
    run: VecDeque<Node>,
    out_of_order: BinaryHeap<Reverse<Node>>,
}

impl NodeMerge {
    pub fn new(buffer: VecDeque<Node>) -> Self {
        Self {
            run: buffer,
            out_of_order: BinaryHeap::new(),
        }
    }

    pub fn into_buffer(mut self) -> VecDeque<Node> {
        self.run.clear();
        self.run
    }

    #[inline]
    pub fn add(&mut self, node: Node) -> Result<()> {
        match self.run.back().map(|last| node.cmp(last)) {
            None | Some(Ordering::Greater) => self.run.push_back(node),
            Some(Ordering::Equal) => {}
            Some(Ordering::Less) => self.add_out_of_order(node),
        }
        check_item_count(self.run.len())
    }

    fn add_out_of_order(&mut self, node: Node) {
        self.out_of_order.push(Reverse(node));
        if self.out_of_order.len() > self.run.len() + MOST_EXTRA_OUT_OF_ORDER {
            let mut nodes = Vec::from(std::mem::take(&mut self.run));
            nodes.extend(self.out_of_order.drain().map(|unordered| unordered.0));
            nodes.sort();
            nodes.dedup();
            self.run = nodes.into();
        }
    }

    /// Takes the first node, if it passes the test.
    #[inline]
    pub fn pop_if(&mut self, is_final: impl Fn(&Node) -> bool) -> Option<Node> {
        let first = match self.out_of_order.peek() {
            Some(Reverse(unordered)) if self.run.front().is_none_or(|front| unordered < front) => {
                is_final(unordered).then(|| unordered.clone())?
            }
            _ => self.run.pop_front_if(|front| is_final(front))?,
        };
        while self
            .out_of_order
            .peek()
            .is_some_and(|unordered| unordered.0 == first)
        {
            self.out_of_order.pop();
        }
        Some(first)
    }
}
