//! A thesaurus, as a document in the form of the W3C's full-text test suite, in any namespace.
//!
//! ```xml
//! <thesaurus>
//!   <entry><term>sofa</term><term>couch</term></entry>
//!   <entry><term>seat</term><synonym><term>sofa</term><relationship>NT</relationship></synonym></entry>
//! </thesaurus>
//! ```
//!
//! The terms of one entry stand for each other. A `synonym` is reached from the terms around it,
//! and may have synonyms of its own.

use std::ops::RangeInclusive;

use foldhash::{HashMap, HashSet};
use tamarack_document::{Axis, Kind, Node, NodeTest};

use super::phrase::thesaurus_key;
use crate::error::{Code, Result};
use crate::limits;

const MOST_SYNONYMS: usize = 1024;

/// From each term's key to its related terms, as they are written.
pub(crate) struct Thesaurus(HashMap<String, Vec<String>>);

fn texts_of(parent: &Node, local: &str) -> Result<Vec<String>> {
    let test = NodeTest::Local(Kind::Element, local.into());
    let (mut children, mut texts) = (parent.children(), Vec::new());
    while let Some(child) = children.next_matching(&test)? {
        texts.push(child.string_value()?.trim().to_owned());
    }
    Ok(texts)
}

impl Thesaurus {
    /// With a relationship, it has only the synonyms that name it.
    pub fn read(document: &Node, relationship: Option<&str>) -> Result<Self> {
        let (mut related, mut has_entries) = (HashMap::<_, Vec<_>>::default(), false);
        let mut elements = document.walk(Axis::Descendant);
        while let Some(element) = elements.next_matching(&NodeTest::Kind(Kind::Element))? {
            limits::step()?;
            let local = element.name().map_or("", |name| name.local());
            has_entries |= local == "entry";
            let holder = match (local, relationship) {
                ("entry", None) => Some(element.clone()),
                ("synonym", None) => element.parent()?,
                ("synonym", Some(wanted)) => {
                    let named = texts_of(&element, "relationship")?;
                    let is_wanted = named.iter().any(|it| it.eq_ignore_ascii_case(wanted));
                    element.parent()?.filter(|_| is_wanted)
                }
                _ => None,
            };
            let Some(holder) = holder else {
                continue;
            };
            let synonyms = texts_of(&element, "term")?;
            for term in texts_of(&holder, "term")? {
                limits::bulk_step(synonyms.len())?;
                (related.entry(thesaurus_key(&term)).or_default()).extend_from_slice(&synonyms);
            }
        }
        match has_entries {
            true => Ok(Self(related)),
            false => Err(Code::FTST0018.error("the document has no entry of a thesaurus")),
        }
    }

    /// The terms that are so many steps from the one that has a key.
    pub fn synonyms(&self, key: &str, levels: RangeInclusive<i64>) -> Result<Vec<&str>> {
        let (mut seen, mut found) = (HashSet::from_iter([key.to_owned()]), Vec::new());
        let (mut reached, mut level) = (vec![key.to_owned()], 1);
        while level <= *levels.end() && !reached.is_empty() {
            let keys = std::mem::take(&mut reached);
            for term in keys.iter().filter_map(|key| self.0.get(key)).flatten() {
                let key = thesaurus_key(term);
                if !key.is_empty() && seen.insert(key.clone()) {
                    reached.push(key);
                    found.extend(levels.contains(&level).then_some(term.as_str()));
                }
            }
            level += 1;
        }
        if found.len() > MOST_SYNONYMS {
            let cause = format!("a term may have at most {MOST_SYNONYMS} synonyms");
            return Err(Code::XPDY0130.error(cause));
        }
        Ok(found)
    }
}
