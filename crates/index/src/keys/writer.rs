//! Writing key indexes, and checking them against their columns.

use std::ops::Range;

use roaring::RoaringBitmap;
use tamarack_document::ReadError;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::{KeyKind, KeyedColumn, StoredRun, UNSURE, term_of};
use crate::build::TermListsBuilder;
use crate::converter::ConvertedKeys;
use crate::dictionary::DictionaryWriter;
use crate::directory::Directory;
use crate::field::{self, TermSizes};
use crate::interner::Interner;
use crate::merge::Merge;
use crate::row_set::RowSet;
use crate::segment::Segment;
use crate::settings::BuildSettings;
use crate::storage::Output;

/// About what a term takes while a run is built, beside its bytes.
const TERM_BYTES: usize = 40;

/// The terms of some rows.
#[derive(Default)]
pub(super) struct RunBuilder {
    terms: Interner,
    /// Side by side, in the order of the rows.
    occurrences: Vec<u32>,
    rows: Vec<u32>,
}

impl RunBuilder {
    pub fn add(&mut self, column: &mut KeyedColumn, rows: Range<u32>) -> Result<(), ReadError> {
        let converter = &column.converter;
        column
            .terms
            .each_part(&RowSet::Range(rows), |rows, values| {
                // For each ordinal that has been converted, its terms' place in `converted`.
                let (mut places, mut converted) = (vec![None; values.table.len()], Vec::new());
                for (row, &ordinal) in rows.iter().zip(&values.ordinals) {
                    let place = places[ordinal as usize].get_or_insert_with(|| {
                        let (table, start) = (&values.table, converted.len());
                        converted.extend(self.terms_of(match table.is_whole(ordinal) {
                            true => converter.convert(table.text(ordinal)),
                            false => ConvertedKeys::Unsure,
                        }));
                        start..converted.len()
                    });
                    self.occurrences
                        .extend_from_slice(&converted[place.clone()]);
                    self.rows.resize(self.occurrences.len(), row);
                }
                Ok(())
            })
    }

    fn terms_of(&mut self, keys: ConvertedKeys) -> Vec<u32> {
        let mut terms = Vec::new();
        match keys {
            ConvertedKeys::Plain => {}
            ConvertedKeys::Unsure => terms.push(self.terms.intern(UNSURE)),
            ConvertedKeys::Keys(keys) => {
                for key in &keys {
                    terms.push(self.terms.intern(&KeyKind::of(key).term()));
                    terms.extend(term_of(key).map(|term| self.terms.intern(&term)));
                }
            }
        }
        terms.sort_unstable();
        terms.dedup();
        terms
    }

    fn bytes_in_memory(&self) -> usize {
        let terms = &self.terms.terms;
        terms.total_bytes() + TERM_BYTES * terms.len() + 3 * size_of_val(self.rows.as_slice())
    }

    pub fn write(self, out: &Output<'_>, settings: BuildSettings) -> Result<Directory, ReadError> {
        let mut lists = TermListsBuilder::for_terms(self.terms.terms.len(), &self.occurrences);
        for (&term, &row) in self.occurrences.iter().zip(&self.rows) {
            lists.push(term, row);
        }
        let mut writer = DictionaryWriter::new(out, settings);
        for term in self.terms.sorted() {
            writer.push(self.terms.terms.get(term as usize), lists.get(term))?;
        }
        writer.finish()
    }
}

/// Writes one part, of the key indexes of any number of columns.
pub struct KeyWriter<'out, 'sink> {
    out: &'out Output<'sink>,
    settings: BuildSettings,
    runs: Vec<StoredRun>,
}

impl<'out, 'sink> KeyWriter<'out, 'sink> {
    pub fn new(out: &'out Output<'sink>, settings: BuildSettings) -> Self {
        Self {
            out,
            settings,
            runs: Vec::new(),
        }
    }

    /// If the column's segment is the result of `merge`, and its inputs have the index, nothing is
    /// converted again.
    pub fn add(
        &mut self,
        mut column: KeyedColumn,
        merge: Option<&Merge<'_>>,
    ) -> Result<(), ReadError> {
        let (path, converter, all) = (column.path, column.converter.id(), column.terms.rows);
        let run = |rows, terms| StoredRun {
            path,
            converter,
            rows,
            terms,
        };
        if let Some(merge) = merge
            && let Some(terms) = merge.write_keys(path, &*column.converter, self.out)?
        {
            self.runs.push(run(0..all, terms));
            return Ok(());
        }
        let (mut builder, mut start) = (RunBuilder::default(), 0);
        for stripe in RowSet::Range(0..all).runs(self.settings.stripe_rows()) {
            let end = stripe.bounds().end;
            builder.add(&mut column, stripe.bounds())?;
            if end == all || builder.bytes_in_memory() >= self.settings.window_bytes {
                let terms = std::mem::take(&mut builder).write(self.out, self.settings)?;
                self.runs.push(run(start..end, terms));
                start = end;
            }
        }
        Ok(())
    }

    /// Gives the head.
    pub fn finish(mut self) -> Vec<u8> {
        (self.runs).sort_by_key(|run| (run.path, run.converter, run.rows.start));
        field::encode_head(&[], &self.runs, self.out.bytes(), TermSizes::default())
    }
}

impl KeyedColumn {
    /// Whether its stored index, if it has one, lists the keys that its terms give. A conversion
    /// that meets a limit may not do so the next time, so a row that is unsure on either side is
    /// left out.
    pub fn agrees_with_index(mut self, segment: &Segment) -> Result<bool, ReadError> {
        let hash = |term: &[u8], row: u32| xxh3_64_with_seed(term, row.into());
        for mut run in self.stored_runs(segment)? {
            let (mut unsure, mut sum) = (RoaringBitmap::new(), 0u64);
            if let Some(entry) = run.dictionary.find(UNSURE)? {
                entry.list().each_block(0..entry.count(), |rows| {
                    unsure.extend(rows);
                    Ok(())
                })?;
            }
            for stripe in RowSet::Range(run.rows).runs(super::STRIPE_ROWS as usize) {
                let mut built = RunBuilder::default();
                built.add(&mut self, stripe.bounds())?;
                for (&term, &row) in built.occurrences.iter().zip(&built.rows) {
                    match built.terms.terms.get(term as usize) {
                        UNSURE => drop(unsure.insert(row)),
                        _ if unsure.contains(row) => {}
                        term => sum = sum.wrapping_add(hash(term, row)),
                    }
                }
            }
            for ordinal in 0..run.dictionary.len() {
                let entry = run.dictionary.entry(ordinal)?;
                entry.list().each_block(0..entry.count(), |rows| {
                    for &row in rows.iter().filter(|row| !unsure.contains(**row)) {
                        sum = sum.wrapping_sub(hash(entry.term(), row));
                    }
                    Ok(())
                })?;
            }
            if sum != 0 {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
