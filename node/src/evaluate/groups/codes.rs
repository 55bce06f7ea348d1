//! An output as codes into a dictionary of its values, and groups of candidates as numbers.

use foldhash::HashMap;
use tamarack_proto::shard::ColumnPage;
use tamarack_xquery::Result;
use tamarack_xquery::value::Atomic;

use super::Output;
use crate::evaluate::compiled::Form;
use crate::evaluate::goal::Part;
use crate::evaluate::page::Page;
use crate::evaluate::worker::Worker;

const UNSEEN: u32 = u32::MAX;
/// Equal values are no longer looked for once this many have been found with hardly a repeat.
const MANY_VALUES: usize = 512;
/// Pairs are numbered through an array if it has no more slots than this for each candidate.
const SLOTS_FOR_A_CANDIDATE: usize = 8;

/// Equal values may have several codes.
#[derive(Default)]
pub struct Coded {
    /// For each candidate.
    codes: Vec<u32>,
    /// For each code, its encoded values.
    entries: Vec<u8>,
    ends: Vec<u32>,
    /// For each code, its first candidate, if codes are in the order of those.
    firsts: Option<Vec<u32>>,
}

impl Coded {
    pub fn of(worker: &mut Worker<'_>, part: &Part, output: &Output) -> Result<Coded> {
        let mut coded = Coded::default();
        let form = worker.query.expressions[output.id].program.form;
        if let (Form::Input | Form::Text, Some(column)) = (form, output.tuples.plain_column()) {
            let mut known = vec![UNSEEN; column.table.len() + 1];
            let (mut codes, mut firsts) = (column.codes, Vec::new());
            for (candidate, code) in (0..).zip(&mut codes) {
                let known = &mut known[*code as usize];
                if *known == UNSEEN {
                    let text = code
                        .checked_sub(1)
                        .map(|ordinal| column.table.text(ordinal));
                    if let Some(text) = text.or((form == Form::Text).then_some("")) {
                        Atomic::encode_text(text, form == Form::Input, &mut coded.entries);
                    }
                    *known = coded.end_entry();
                    firsts.push(candidate);
                }
                *code = *known;
            }
            let firsts = Some(firsts);
            return Ok(Coded {
                codes,
                firsts,
                ..coded
            });
        }
        let (mut known, mut repeats) = (HashMap::<Vec<u8>, u32>::default(), 0);
        let reader = worker.readers.get(part.segment_position);
        let codes = output.tuples.evaluate_per_signature(reader, |inputs| {
            let start = coded.entries.len();
            worker.runner.each(output.id, inputs, |item| {
                item.atomize(&mut |value| {
                    value.encode(&mut coded.entries);
                    Page::check_byte_count(coded.entries.len())
                })
            })?;
            if let Some(&code) = known.get(&coded.entries[start..]) {
                coded.entries.truncate(start);
                repeats += 1;
                return Result::<u32>::Ok(code);
            }
            if known.len() <= MANY_VALUES + 16 * repeats {
                known.insert(coded.entries[start..].to_vec(), coded.ends.len() as u32);
            }
            Ok(coded.end_entry())
        })?;
        Ok(Coded { codes, ..coded })
    }

    fn end_entry(&mut self) -> u32 {
        self.ends.push(self.entries.len() as u32);
        self.ends.len() as u32 - 1
    }

    /// With the codes of just some candidates.
    pub fn into_page(self, candidates: &[u32]) -> ColumnPage {
        ColumnPage {
            codes: (candidates.iter().map(|&it| self.codes[it as usize])).collect(),
            entries: self.entries,
            ends: self.ends,
            ..ColumnPage::default()
        }
    }
}

/// Groups of candidates, numbered in the order of their first ones.
pub struct Numbering {
    /// For each candidate.
    pub numbers: Vec<u32>,
    /// For each group.
    pub firsts: Vec<u32>,
}

impl Numbering {
    pub fn of_one_group(candidates: usize) -> Self {
        Self {
            numbers: vec![0; candidates],
            firsts: vec![0; candidates.min(1)],
        }
    }

    pub fn of(&self, candidates: &[u32]) -> Vec<u32> {
        (candidates.iter().map(|&it| self.numbers[it as usize])).collect()
    }

    /// How many candidates each group has.
    pub fn sizes(&self) -> Vec<u64> {
        if self.firsts.len() == 1 {
            return vec![self.numbers.len() as u64];
        }
        // In a run of one group, each addition to a single count would wait for the one before.
        let mut counts = vec![[0u32; 4]; self.firsts.len()];
        for (candidate, &group) in self.numbers.iter().enumerate() {
            counts[group as usize][candidate % 4] += 1;
        }
        let size = |counts: [u32; 4]| u64::from(counts.into_iter().sum::<u32>());
        counts.into_iter().map(size).collect()
    }

    /// Candidates stay together only if they have the same code too.
    pub fn refined_by(&self, key: &Coded) -> Self {
        if let (1, Some(firsts)) = (self.firsts.len(), key.firsts.clone()) {
            let numbers = key.codes.clone();
            return Self { numbers, firsts };
        }
        let (width, mut firsts) = (key.ends.len(), Vec::new());
        let pairs = (self.numbers.iter().zip(&key.codes))
            .map(|(&group, &code)| group as usize * width + code as usize);
        let mut number = |slot: &mut u32, candidate: u32| {
            if *slot == UNSEEN {
                *slot = firsts.len() as u32;
                firsts.push(candidate);
            }
            *slot
        };
        let count = self.firsts.len() * width;
        let numbers = if count <= SLOTS_FOR_A_CANDIDATE * self.numbers.len() {
            let mut slots = vec![UNSEEN; count];
            (pairs
                .zip(0..)
                .map(|(pair, it)| number(&mut slots[pair], it)))
            .collect()
        } else {
            let mut slots = HashMap::with_capacity_and_hasher(self.numbers.len(), <_>::default());
            (pairs
                .zip(0..)
                .map(|(pair, it)| number(slots.entry(pair).or_insert(UNSEEN), it)))
            .collect()
        };
        Self { numbers, firsts }
    }
}
