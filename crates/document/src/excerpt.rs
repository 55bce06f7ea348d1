//! Some rows of a large tree, made into a tree by themselves.

use crate::name::NameId;
use crate::table::{Row, Rows};

/// Takes rows in document order, each after all of its ancestors. Any others may be left out.
#[derive(Default)]
pub struct Excerpt {
    rows: Rows,
    /// The containers that may get more children: their numbers in the whole tree, and here.
    open: Vec<(u32, u32)>,
    originals: Originals,
}

/// The sizes and parent distances that an excerpt has changed.
#[derive(Default)]
pub struct Originals {
    sizes: Vec<(u32, u32)>,
    parents: Vec<(u32, u32)>,
}

impl Originals {
    /// Afterwards the rows are as they were in the whole tree, and no longer a tree by themselves.
    pub fn restore(&self, rows: &mut Rows) {
        for &(index, size) in &self.sizes {
            rows.rows[index as usize].size = size;
        }
        for &(index, parent) in &self.parents {
            rows.rows[index as usize].parent = parent;
        }
    }
}

impl Excerpt {
    pub fn rows(&self) -> &Rows {
        &self.rows
    }

    /// `number` is the row's in the whole tree. `name` replaces its name, if it has one.
    pub fn push(&mut self, number: u32, row: Row, name: NameId, value: &str) {
        let (index, parent) = (self.rows.len(), number.saturating_sub(row.parent));
        while let Some((_, ended)) = self.open.pop_if(|(open, _)| *open != parent) {
            self.close(ended);
        }
        let distance = self.open.last().map_or(0, |(_, parent)| index - parent);
        if distance != row.parent {
            self.originals.parents.push((index, row.parent));
        }
        let tag = match row.kind().is_named() {
            true => row.renamed(name),
            false => row.tag,
        };
        self.rows.push(tag, distance, value);
        if row.size > 1 {
            self.rows.rows[index as usize].size = row.size;
            self.open.push((number, index));
        }
    }

    fn close(&mut self, index: u32) {
        let size = self.rows.len() - index;
        let original = std::mem::replace(&mut self.rows.rows[index as usize].size, size);
        if original != size {
            self.originals.sizes.push((index, original));
        }
    }

    pub fn finish(mut self) -> (Rows, Originals) {
        while let Some((_, index)) = self.open.pop() {
            self.close(index);
        }
        (self.rows, self.originals)
    }
}
