//! Facets: for each value on a path below the hits, how many hits have it.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use tamarack_document::{Axis, Kind, Node, NodeTest, QName, XML_NAMESPACE};

use super::error;
use crate::error::{Result, quoted};
use crate::value::lexical::is_ncname;
use crate::value::{Atomic, Item, Map, Sequence};

const MOST_STEPS: usize = 32;

/// Steps that only go down. As in a search string, a name matches in any namespace.
pub struct FacetPath(pub Vec<(Axis, NodeTest)>);

/// Splits off a step, in whose braces a slash is part of a URI.
fn split_step(path: &str) -> (&str, &str) {
    let has_uri = path.trim_start_matches(['@', ' ']).starts_with("Q{");
    let after_uri = path.find('}').filter(|_| has_uri).unwrap_or(0);
    path.split_at(
        path[after_uri..]
            .find('/')
            .map_or(path.len(), |it| after_uri + it),
    )
}

fn step(text: &str) -> Option<(Axis, NodeTest)> {
    let (axis, kind, name) = match text {
        "." => return Some((Axis::Itself, NodeTest::Any)),
        "text()" => return Some((Axis::Child, NodeTest::Kind(Kind::Text))),
        _ if let Some(name) = text.strip_prefix('@') => (Axis::Attribute, Kind::Attribute, name),
        _ => (Axis::Child, Kind::Element, text),
    };
    let expanded = name.strip_prefix("Q{").and_then(|it| it.split_once('}'));
    let (namespace, local) = match (expanded, name.split_once(':')) {
        _ if name == "*" => return Some((axis, NodeTest::Kind(kind))),
        (Some((namespace, local)), _) => (Some(namespace), local),
        (_, Some(("xml", local))) => (Some(XML_NAMESPACE), local),
        (_, Some((prefix, local))) if prefix == "*" || is_ncname(prefix) => (None, local),
        _ => (None, name),
    };
    let test = match namespace {
        Some(namespace) => NodeTest::Name(kind, QName::new("", namespace, local)),
        None => NodeTest::Local(kind, local.into()),
    };
    is_ncname(local).then_some((axis, test))
}

impl FacetPath {
    pub fn parse(path: &str) -> Result<Self> {
        let malformed = || {
            let cause =
                "is no path of a facet, such as \"@lang\", \"author/name\" or \".//keyword\"";
            error("option", format!("{} {cause}", quoted(path)))
        };
        let (mut steps, mut rest) = (Vec::new(), path);
        while steps.len() < MOST_STEPS {
            let (own, later) = split_step(rest);
            steps.push(step(own.trim()).ok_or_else(malformed)?);
            rest = match later.strip_prefix("//") {
                _ if later.is_empty() => return Ok(Self(steps)),
                None => &later[1..],
                Some(rest) => {
                    steps.push((Axis::DescendantOrSelf, NodeTest::Any));
                    rest
                }
            };
        }
        Err(malformed())
    }

    /// The string values of the nodes that it reaches.
    pub fn values(&self, hit: &Node) -> Result<Vec<String>> {
        let mut nodes = vec![hit.clone()];
        for (axis, test) in &self.0 {
            let mut reached = Vec::new();
            for node in &nodes {
                let mut walk = node.walk(*axis);
                while let Some(next) = walk.next_matching(test)? {
                    crate::limits::step()?;
                    reached.push(next);
                }
            }
            reached.sort_unstable();
            reached.dedup();
            nodes = reached;
        }
        let value = |node: &Node| Ok(node.string_value()?.into_owned());
        nodes.iter().map(value).collect()
    }
}

#[derive(Default)]
pub struct FacetCounts(BTreeMap<String, u64>);

impl FacetCounts {
    /// Counts so many hits, which each have these values, once for each distinct one.
    pub fn add(&mut self, mut values: Vec<String>, hits: u64) {
        values.sort_unstable();
        values.dedup();
        for value in values {
            *self.0.entry(value).or_default() += hits;
        }
    }

    /// A map for each value, the commonest first, and then in the order of code points.
    pub fn into_items(self) -> impl Iterator<Item = Item> {
        let mut counts = Vec::from_iter(self.0);
        counts.sort_by_key(|(_, count)| Reverse(*count));
        counts.into_iter().map(|(value, count)| {
            let mut map = Map::new();
            map.insert("value".into(), Sequence::one(Atomic::string(value)));
            map.insert("count".into(), (count as usize).into());
            Item::Map(map)
        })
    }
}
