//! The weighted grammar from which documents and queries are drawn. Its rules are in `grammar/`.
//!
//! ```text
//! condition:
//!   4 ?n !loop | $n/‹name› = 1
//!   2*         | (some $n in ‹nodes› satisfies ‹condition +n -.›)
//! ```
//!
//! A production is a weight, the flags that must (`?`) and must not (`!`) be set, and a text. A
//! hole in the text names a rule, and the flags to set (`+`) or clear (`-`) within it. A weight
//! with a star falls with each starred production around it, which keeps what is drawn small. `␣`
//! is a space. The first production of a rule is its simplest.

use std::collections::HashMap;
use std::sync::LazyLock;

use fastrand::Rng;

use crate::derivation::{Derivation, Flags, Part};

const FILES: [&str; 11] = [
    include_str!("../grammar/values.txt"),
    include_str!("../grammar/documents.txt"),
    include_str!("../grammar/paths.txt"),
    include_str!("../grammar/conditions.txt"),
    include_str!("../grammar/full-text.txt"),
    include_str!("../grammar/queries.txt"),
    include_str!("../grammar/corners.txt"),
    include_str!("../grammar/declared.txt"),
    include_str!("../grammar/uris.txt"),
    include_str!("../grammar/updates.txt"),
    include_str!("../grammar/idioms.txt"),
];

/// What a starred weight is multiplied by, by the number of starred productions around it. Other
/// weights are multiplied by the first.
const DAMPING: [u32; 4] = [24, 8, 2, 1];

pub static GRAMMAR: LazyLock<Grammar> = LazyLock::new(Grammar::read);

#[derive(Default)]
pub struct Grammar {
    rules: HashMap<&'static str, Vec<Production>>,
    flags: Vec<&'static str>,
}

struct Production {
    weight: u32,
    is_starred: bool,
    required: Flags,
    forbidden: Flags,
    symbols: Vec<Symbol>,
}

enum Symbol {
    Text(String),
    Hole {
        rule: &'static str,
        set: Flags,
        cleared: Flags,
    },
}

impl Grammar {
    fn read() -> Self {
        let mut grammar = Self::default();
        let mut rule = "";
        let lines = FILES.iter().flat_map(|file| file.lines());
        for line in lines.filter(|line| !line.is_empty() && !line.starts_with('#')) {
            if line.starts_with(' ') {
                let production = grammar.read_production(line);
                grammar.rules.entry(rule).or_default().push(production);
            } else {
                rule = line.trim_end_matches(':');
                assert!(!grammar.rules.contains_key(rule), "two rules {rule}");
            }
        }
        let productions = grammar.rules.values().flatten();
        for symbol in productions.flat_map(|production| &production.symbols) {
            if let Symbol::Hole { rule, .. } = symbol {
                assert!(grammar.rules.contains_key(rule), "no rule {rule}");
            }
        }
        grammar
    }

    fn read_production(&mut self, line: &'static str) -> Production {
        let (head, text) = line.split_once('|').expect("a production has a bar");
        let weight = head.split_whitespace().next().unwrap_or_default();
        let mut symbols = Vec::new();
        for (index, piece) in text.trim_start().split(['‹', '›']).enumerate() {
            symbols.push(match index % 2 {
                0 => Symbol::Text(piece.replace('␣', " ")),
                _ => Symbol::Hole {
                    rule: piece.split(' ').next().unwrap_or_default(),
                    set: self.read_flags(piece, '+'),
                    cleared: self.read_flags(piece, '-'),
                },
            });
        }
        Production {
            weight: weight.trim_end_matches('*').parse().expect("a weight"),
            is_starred: weight.ends_with('*'),
            required: self.read_flags(head, '?'),
            forbidden: self.read_flags(head, '!'),
            symbols,
        }
    }

    fn read_flags(&mut self, words: &'static str, sign: char) -> Flags {
        let mut flags = 0;
        for name in words.split(' ').filter_map(|word| word.strip_prefix(sign)) {
            if !self.flags.contains(&name) {
                self.flags.push(name);
            }
            flags |= self.flag(name);
        }
        flags
    }

    pub fn flag(&self, name: &str) -> Flags {
        let index = self.flags.iter().position(|flag| *flag == name);
        1 << index.expect("the grammar has this flag")
    }

    pub fn draw(&self, rule: &'static str, flags: Flags, random: &mut Rng) -> Derivation {
        self.derive(rule, flags, 0, &mut Some(random))
            .expect("the rule needs no other flag")
    }

    /// What the first productions give, if any can be used with these flags.
    pub fn simplest(&self, rule: &'static str, flags: Flags) -> Option<Derivation> {
        self.derive(rule, flags, DAMPING.len(), &mut None)
    }

    fn derive(
        &self,
        rule: &'static str,
        flags: Flags,
        stars: usize,
        random: &mut Option<&mut Rng>,
    ) -> Option<Derivation> {
        let mut choices: Vec<_> = self.rules[rule]
            .iter()
            .map(|production| (production, production.weight(flags, stars)))
            .filter(|(_, weight)| *weight > 0)
            .collect();
        while !choices.is_empty() {
            let total: u32 = choices.iter().map(|(_, weight)| weight).sum();
            let mut ticket = random.as_mut().map_or(0, |random| random.u32(..total));
            let mut index = 0;
            while ticket >= choices[index].1 {
                ticket -= choices[index].1;
                index += 1;
            }
            let (production, _) = choices.remove(index);
            let stars = stars + usize::from(production.is_starred);
            let parts = production.symbols.iter().map(|symbol| match symbol {
                Symbol::Text(text) => Some(Part::Text(text.clone())),
                Symbol::Hole { rule, set, cleared } => self
                    .derive(rule, flags & !cleared | set, stars, random)
                    .map(Part::Hole),
            });
            if let Some(parts) = parts.collect() {
                return Some(Derivation { rule, flags, parts });
            }
        }
        None
    }
}

impl Production {
    fn weight(&self, flags: Flags, stars: usize) -> u32 {
        if flags & self.required != self.required || flags & self.forbidden != 0 {
            return 0;
        }
        let damping = DAMPING.get(if self.is_starred { stars } else { 0 });
        self.weight * damping.unwrap_or(&0)
    }
}
