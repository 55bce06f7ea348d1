//! A buffer that takes nodes in any order and gives them back in document order, each once.
//!
//! Nodes mostly arrive in order already, and then cost one comparison each. The rest wait in a heap.

use std::cmp::{Ordering, Reverse};
use std::collections::{BinaryHeap, VecDeque};

use tamarack_document::Node;

use crate::error::Result;
use crate::limits::ensure_room;

/// Strays may repeat, so they are merged into the run once they outnumber it by this many.
const MOST_EXTRA_STRAYS: usize = 1024;

pub(super) struct NodeMerge {
    /// Strictly ascending.
    run: VecDeque<Node>,
    strays: BinaryHeap<Reverse<Node>>,
}

impl NodeMerge {
    pub fn new(buffer: VecDeque<Node>) -> Self {
        Self {
            run: buffer,
            strays: BinaryHeap::new(),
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
            Some(Ordering::Less) => self.add_stray(node),
        }
        ensure_room(self.run.len())
    }

    fn add_stray(&mut self, node: Node) {
        self.strays.push(Reverse(node));
        if self.strays.len() > self.run.len() + MOST_EXTRA_STRAYS {
            let mut nodes = Vec::from(std::mem::take(&mut self.run));
            nodes.extend(self.strays.drain().map(|stray| stray.0));
            nodes.sort();
            nodes.dedup();
            self.run = nodes.into();
        }
    }

    /// Takes the first node, if it passes the test.
    #[inline]
    pub fn pop_if(&mut self, is_final: impl Fn(&Node) -> bool) -> Option<Node> {
        let first = match self.strays.peek() {
            Some(Reverse(stray)) if self.run.front().is_none_or(|front| stray < front) => {
                is_final(stray).then(|| stray.clone())?
            }
            _ => self.run.pop_front_if(|front| is_final(front))?,
        };
        while self.strays.peek().is_some_and(|stray| stray.0 == first) {
            self.strays.pop();
        }
        Some(first)
    }
}
