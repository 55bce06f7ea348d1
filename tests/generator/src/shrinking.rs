//! Shrinking a derivation, by replacing its parts with smaller ones.

use crate::derivation::{Derivation, Part};
use crate::grammar::GRAMMAR;

impl Derivation {
    /// Makes the text shorter for as long as `still_fails` holds. Some of the candidates are not
    /// well-formed.
    pub fn shrink(&mut self, still_fails: &mut dyn FnMut(&Derivation) -> bool) {
        loop {
            let length = self.to_string().len();
            let mut index = 0;
            while let Some(original) = self.nth(&mut { index }).cloned() {
                let accepted = original.smaller().into_iter().find_map(|smaller| {
                    let mut candidate = self.clone();
                    *candidate.nth(&mut { index })? = smaller;
                    still_fails(&candidate).then_some(candidate)
                });
                match accepted {
                    Some(candidate) => *self = candidate,
                    None => index += 1,
                }
            }
            if self.to_string().len() == length {
                return;
            }
        }
    }

    /// The derivation at this index in pre-order.
    fn nth(&mut self, before: &mut usize) -> Option<&mut Derivation> {
        let Some(fewer) = before.checked_sub(1) else {
            return Some(self);
        };
        *before = fewer;
        self.parts.iter_mut().find_map(|part| match part {
            Part::Hole(inner) => inner.nth(before),
            Part::Text(_) => None,
        })
    }

    fn holes(&self) -> impl Iterator<Item = &Derivation> {
        self.parts.iter().filter_map(|part| match part {
            Part::Hole(inner) => Some(inner),
            Part::Text(_) => None,
        })
    }

    /// Candidates to replace this derivation, shortest first.
    fn smaller(&self) -> Vec<Derivation> {
        let mut found: Vec<_> = self.holes().cloned().collect();
        found.extend(GRAMMAR.simplest(self.rule, self.flags));
        found.push(Derivation {
            parts: Vec::new(),
            ..*self
        });
        let mut below: Vec<_> = self.holes().collect();
        while let Some(inner) = below.pop() {
            below.extend(inner.holes());
            if inner.rule == self.rule {
                found.push(inner.clone());
            }
        }
        let length = self.to_string().len();
        found.retain(|candidate| candidate.to_string().len() < length);
        found.sort_by_cached_key(|candidate| candidate.to_string().len());
        found.dedup_by_key(|candidate| candidate.to_string());
        found
    }
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;

    #[test]
    fn shrinking_keeps_only_what_the_failure_needs() {
        let mut random = Rng::with_seed(1);
        let fails = |query: &Derivation| query.to_string().contains("ancestor::");
        let mut query = std::iter::repeat_with(|| GRAMMAR.draw("query", 0, &mut random))
            .find(|query| fails(query) && query.to_string().len() > 200)
            .unwrap();
        query.shrink(&mut { fails });
        assert_eq!(query.to_string(), "ancestor::");
    }
}
