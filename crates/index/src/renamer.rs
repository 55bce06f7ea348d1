//! Moving rows from one table of names to another.

use std::sync::Arc;

use tamarack_document::{NameId, NameTable, QName};

/// Interns a name when it is first used, so that the names of rows left behind do not travel.
#[derive(Clone, Default)]
pub(crate) struct Renamer {
    source: Arc<Vec<QName>>,
    renamed: Vec<Option<NameId>>,
}

impl Renamer {
    /// All calls must have the same `table`, and `name` must be in `source`.
    #[inline]
    pub fn rename(
        &mut self,
        source: &Arc<Vec<QName>>,
        name: NameId,
        table: &mut NameTable,
    ) -> NameId {
        if !Arc::ptr_eq(&self.source, source) {
            self.source = Arc::clone(source);
            self.renamed.clear();
            self.renamed.resize(source.len(), None);
        }
        let name = name as usize;
        *self.renamed[name].get_or_insert_with(|| table.intern_name(&source[name]))
    }
}
