//! A database's settings, and the operations that bring it to its state.

use std::fmt;

use fastrand::Rng;
use tamarack_node::{BuildSettings, Tiers};

use crate::derivation::{Derivation, Flags};
use crate::grammar::GRAMMAR;

#[derive(Clone, Debug)]
pub struct History {
    pub segments: BuildSettings,
    pub tiers: Tiers,
    /// The number of shards of the sharded database.
    pub shards: u32,
    pub events: Vec<Event>,
    /// What kinds of values its documents have.
    flags: Flags,
    /// Whether the default collection has a specification from the start, which changes now and
    /// then.
    pub is_declared: bool,
}

#[derive(Clone, Debug)]
pub enum Event {
    Load {
        collection: &'static str,
        /// The element at which files are split, or nothing.
        split: &'static str,
        files: Vec<File>,
    },
    Put(File),
    Delete(String),
    Update(Derivation),
    /// To the state before the latest so many events, or else to the first.
    Revert(usize),
    /// A stored module, and then a specification that calls it.
    Declare {
        module: String,
        specification: String,
    },
    /// Closing a database also finishes its merges.
    Reopen,
}

#[derive(Clone, Debug)]
pub struct File {
    pub uri: String,
    pub xml: Derivation,
}

impl History {
    /// Begins with a load of each of the two collections that queries name.
    pub fn draw(documents: u32, random: &mut Rng) -> Self {
        let kinds = ["odd", "untidy", "long", "indented"].into_iter();
        let flags = kinds
            .filter(|_| random.u32(..3) > 0)
            .map(|kind| GRAMMAR.flag(kind))
            .sum();
        let mut history = Self {
            segments: BuildSettings {
                fragment_bytes: [1, 48, 128, 128, 256, 512, 32_768, 32_768][random.usize(..8)],
                page_bytes: [16, 64, 256, 4096][random.usize(..4)],
                block_length: [1, 2, 3, 5, 17, 130][random.usize(..6)],
                coded_bytes: [0, 100, 400, 1 << 20][random.usize(..4)],
                window_bytes: [200, 2000, 1 << 20][random.usize(..3)],
            },
            tiers: Tiers {
                small_bytes: [500, 5000, 1 << 20][random.usize(..3)],
                growth: [2, 2, 3, 12][random.usize(..4)],
                most_bytes: [30_000, 1 << 30][random.usize(..2)],
            },
            shards: random.u32(2..=4),
            events: Vec::new(),
            flags,
            is_declared: random.bool(),
        };
        // Some ways of answering are chosen only for longer lists of nodes.
        let documents = documents * if random.u32(..32) == 0 { 5 } else { 1 };
        for (collection, count) in [("default", documents), ("other", 2)] {
            let files = (0..count).map(|number| File {
                uri: format!("{number}.xml"),
                xml: GRAMMAR.draw("document", flags, random),
            });
            history.events.push(Event::Load {
                collection,
                split: "",
                files: files.collect(),
            });
        }
        if history.is_declared {
            history
                .events
                .insert(random.usize(1..=2), Event::declare(random));
        }
        history
    }

    /// Adds a few events, or enough of them to set off a merge in the background.
    pub fn extend(&mut self, random: &mut Rng) {
        for _ in 0..[1, 2, 4, 12][random.usize(..4)] {
            let event = self.draw_event(random);
            self.events.push(event);
        }
        if self.is_declared {
            let place = self.events.len() - random.usize(..2);
            self.events.insert(place, Event::declare(random));
        }
    }

    fn draw_event(&self, random: &mut Rng) -> Event {
        let file = |random: &mut Rng| File {
            uri: GRAMMAR.draw("uri", 0, random).to_string(),
            xml: GRAMMAR.draw("document", self.flags, random),
        };
        let (split, files) = match random.u32(..30) {
            20 => return Event::Revert(random.usize(1..6)),
            21.. => return Event::Update(GRAMMAR.draw("update", 0, random)),
            0 => return Event::Reopen,
            // Queries name the first two documents, so those are only ever replaced.
            1..=3 => return Event::Delete(format!("{}.xml", random.u32(2..10))),
            4 => return Event::Delete(format!("records.xml#{}", random.u32(1..4))),
            5..=6 => ("", vec![file(random), file(random), file(random)]),
            7..=8 => {
                let uri = "records.xml".to_owned();
                let xml = GRAMMAR.draw("records", self.flags, random);
                ("a", vec![File { uri, xml }])
            }
            _ => return Event::Put(file(random)),
        };
        Event::Load {
            collection: "default",
            split,
            files,
        }
    }
}

impl Event {
    fn declare(random: &mut Rng) -> Event {
        let [module, specification] = ["module", "specification"]
            .map(|rule| GRAMMAR.draw(rule, 0, random).to_string().replace('¶', "\n"));
        Event::Declare {
            module,
            specification,
        }
    }

    pub fn files(&mut self) -> &mut [File] {
        match self {
            Self::Load { files, .. } => files,
            Self::Put(file) => std::slice::from_mut(file),
            Self::Delete(_)
            | Self::Update(_)
            | Self::Revert(_)
            | Self::Declare { .. }
            | Self::Reopen => &mut [],
        }
    }
}

impl fmt::Display for History {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            out,
            "{:?}, {:?}, 1 and {} shards",
            self.segments, self.tiers, self.shards
        )?;
        for event in &self.events {
            match event {
                Event::Load {
                    collection,
                    split,
                    files,
                } => {
                    let option = if split.is_empty() { "" } else { " --split " };
                    writeln!(out, "load --collection {collection}{option}{split}")?;
                    for file in files {
                        writeln!(out, "  {} {}", file.uri, file.xml)?;
                    }
                }
                Event::Put(file) => writeln!(out, "put {} {}", file.uri, file.xml)?,
                Event::Delete(uri) => writeln!(out, "delete {uri}")?,
                Event::Update(query) => writeln!(out, "query {query}")?,
                Event::Revert(events) => writeln!(out, "revert {events} events")?,
                Event::Declare {
                    module,
                    specification,
                } => writeln!(out, "module put {module}\nindex apply\n{specification}")?,
                Event::Reopen => writeln!(out, "reopen")?,
            }
        }
        Ok(())
    }
}
