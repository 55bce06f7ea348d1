//! What coordinators and nodes must agree on about declared indexes.

use tonic::{Code, Status};

use crate::shard::{Example, Figures, Module, Sample, SpecificationText};

const EXAMPLES: usize = 5;
const LONGEST_EXAMPLE: usize = 200;

/// Why a shard has not applied a write that may succeed if it is made anew.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    OtherEpoch,
    ClaimedByAnother,
}

impl Refusal {
    pub fn words(self) -> &'static str {
        match self {
            Refusal::OtherEpoch => "the index specification keeps changing",
            Refusal::ClaimedByAnother => "other writes keep claiming the same unique keys",
        }
    }

    pub fn into_status(self) -> Status {
        Status::aborted(self.words())
    }

    /// The status may have been given the shard's name on its way.
    pub fn of(status: &Status) -> Option<Refusal> {
        let is_meant = |refusal: &Refusal| {
            status.code() == Code::Aborted && status.message().ends_with(refusal.words())
        };
        [Refusal::OtherEpoch, Refusal::ClaimedByAnother]
            .into_iter()
            .find(is_meant)
    }
}

impl Module {
    pub fn as_pair(&self) -> (&str, &str) {
        (&self.namespace, &self.text)
    }
}

impl SpecificationText {
    pub fn module_texts(&self) -> impl Iterator<Item = (&str, &str)> {
        self.modules.iter().map(Module::as_pair)
    }
}

impl Figures {
    /// With this many, the number of distinct values has a standard error of 4.4%.
    const SAMPLES: usize = 512;

    pub fn sample(&mut self, hash: u64, text: impl FnOnce() -> String) {
        if let Err(place @ ..Self::SAMPLES) = self
            .samples
            .binary_search_by_key(&hash, |sample| sample.hash)
        {
            self.samples.truncate(Self::SAMPLES - 1);
            self.samples.insert(place, Sample { hash, text: text() });
        }
    }

    pub fn distinct_values(&self) -> u64 {
        match self.samples.get(Self::SAMPLES - 1) {
            Some(last) => ((Self::SAMPLES - 1) as f64 * u64::MAX as f64 / last.hash as f64) as u64,
            None => self.samples.len() as u64,
        }
    }

    pub fn count_failure(&mut self, uri: &str, text: &str) {
        self.failures += 1;
        self.add_example(uri, &text[..text.floor_char_boundary(LONGEST_EXAMPLE)]);
    }

    fn add_example(&mut self, uri: &str, text: &str) {
        if let Err(place @ ..EXAMPLES) = self
            .examples
            .binary_search_by_key(&uri, |example| &example.uri)
        {
            let (uri, text) = (uri.to_owned(), text.to_owned());
            self.examples.truncate(EXAMPLES - 1);
            self.examples.insert(place, Example { uri, text });
        }
    }

    /// Adds the figures of another shard.
    pub fn absorb(&mut self, other: Figures) {
        self.nodes += other.nodes;
        self.bytes += other.bytes;
        self.failures += other.failures;
        other
            .examples
            .iter()
            .for_each(|example| self.add_example(&example.uri, &example.text));
        other
            .samples
            .into_iter()
            .for_each(|sample| self.sample(sample.hash, || sample.text));
    }
}
