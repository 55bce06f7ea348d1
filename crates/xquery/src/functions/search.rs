//! Ranked search: `tk:search`, `tk:score`, `tk:highlight` and `tk:estimate`, and the internal
//! functions into which a planner expands them.

use std::borrow::Cow;
use std::sync::Arc;

use tamarack_document::{Node, QName, words};

use super::call::{Call, Flags};
use super::registry::Registry;
use crate::error::{Code, Result};
use crate::limits;
use crate::search::{SearchString, Statistics};
use crate::value::{Atomic, AtomicType, Item, Sequence};

pub(super) fn register(registry: &mut Registry) {
    let reads = |flags: &mut Flags| flags.reads_documents = true;
    registry
        .add("tk:search(xs:string?) as node()*", |call| {
            let documents = call.context.collection(None)?;
            search(call, &documents, 0)
        })
        .flag(reads);
    registry.add("tk:search(node()*, xs:string?) as node()*", |call| {
        search(call, &call.arguments[0], 1)
    });
    registry
        .add("tk:score(node()*, xs:string?) as xs:double*", |call| {
            let documents = call.context.collection(None)?;
            score(call, &documents)
        })
        .flag(reads);
    registry.add(
        "tk:score(node()*, xs:string?, node()*) as xs:double*",
        |call| score(call, &call.arguments[2]),
    );
    registry
        .add(
            "tk:highlight(node()*, xs:string?, [xs:anyAtomicType]) as node()*",
            highlight,
        )
        .flag(|flags| flags.creates_nodes = true);
    registry.add("tk:estimate(item()*) as xs:integer", |call| {
        Ok(call.arguments[0].len().into())
    });
    registry.add("tk:estimate(node()*, xs:string?) as xs:integer", |call| {
        let search = parsed(call, 1)?.without_phrases();
        Ok(matching(call, &search, &call.arguments[0])?.len().into())
    });
    registry.add("tk:matches(node()*, xs:string?) as xs:boolean", |call| {
        let search = parsed(call, 1)?;
        Ok((!matching(call, &search, &call.arguments[0])?.is_empty()).into())
    });
    registry.add("tk:may-match(node()*, xs:string?) as xs:boolean", |call| {
        let search = call.compiled(&call.text(1)?, "loosened", || {
            Ok(Arc::new(parsed(call, 1)?.without_phrases()))
        })?;
        Ok((!matching(call, &search, &call.arguments[0])?.is_empty()).into())
    });
    registry.add("tk:word-count(node()*) as xs:integer", |call| {
        let mut count = 0;
        for node in nodes(&call.arguments[0]) {
            limits::check()?;
            count += words::count(node)? as usize;
        }
        Ok(count.into())
    });
    registry.add("tk:search-words(xs:string?) as xs:string*", |call| {
        let words = parsed(call, 0)?.words().into_iter();
        Ok(words.map(|word| Item::from(Atomic::string(word))).collect())
    });
    registry.add(
        "tk:bm25(node()*, xs:string?, xs:integer+) as xs:double*",
        |call| {
            let statistics = given_statistics(call)?;
            scores(call, &statistics)
        },
    );
}

fn parsed<'call>(call: &Call<'call>, index: usize) -> Result<Cow<'call, Arc<SearchString>>> {
    let text = call.text(index)?;
    call.compiled(&text, "", || SearchString::parse(&text).map(Arc::new))
}

fn nodes(sequence: &Sequence) -> impl Iterator<Item = &Node> {
    let items = sequence.as_slice().unwrap_or_default();
    items.iter().filter_map(Item::as_node)
}

fn matching(call: &mut Call, search: &SearchString, scope: &Sequence) -> Result<Vec<Node>> {
    let mut found = Vec::new();
    for node in nodes(scope) {
        limits::check()?;
        if search.matches(node, call.context.timezone())? {
            found.push(node.clone());
        }
    }
    Ok(found)
}

fn search(call: &mut Call, scope: &Sequence, string_index: usize) -> Result<Sequence> {
    let search = parsed(call, string_index)?;
    let statistics = search.statistics(nodes(scope), limits::check)?;
    let mut hits = Vec::new();
    for node in matching(call, &search, scope)? {
        hits.push((search.score(&node, &statistics)?, node));
    }
    hits.sort_by(|left, right| right.0.total_cmp(&left.0));
    Ok(hits.into_iter().map(|(_, node)| Item::from(node)).collect())
}

fn score(call: &mut Call, scope: &Sequence) -> Result<Sequence> {
    let statistics = parsed(call, 1)?.statistics(nodes(scope), limits::check)?;
    scores(call, &statistics)
}

fn scores(call: &mut Call, statistics: &Statistics) -> Result<Sequence> {
    let search = parsed(call, 1)?;
    let score = |node| {
        limits::check()?;
        let score = match search.matches(node, call.context.timezone())? {
            true => search.score(node, statistics)?,
            false => 0.0,
        };
        Ok(Item::from(Atomic::Double(score)))
    };
    nodes(&call.arguments[0]).map(score).collect()
}

fn given_statistics(call: &Call) -> Result<Statistics> {
    let wanted = parsed(call, 1)?.word_count();
    let count = |item: Item| u64::try_from(item.as_atomic()?.as_integer()?.saturating_i64()).ok();
    let counts = call.arguments[2].iter().take(wanted + 3).map(count);
    match counts.collect::<Option<Vec<_>>>().as_deref() {
        Some([nodes, words, document_frequencies @ ..]) if document_frequencies.len() == wanted => {
            Ok(Statistics {
                nodes: *nodes,
                words: *words,
                document_frequencies: document_frequencies.to_vec(),
            })
        }
        _ => Err(Code::XPTY0004.error(format!(
            "tk:bm25 needs {} counts: of nodes, of their words, and of the nodes with each word",
            wanted + 2
        ))),
    }
}

fn highlight(call: &mut Call) -> Result<Sequence> {
    let search = parsed(call, 1)?;
    let name = match call.item(2) {
        None => QName::unqualified("mark"),
        Some(Item::Atomic(Atomic::QName(name))) => name.clone(),
        Some(name) => QName::unqualified(&name.cast(AtomicType::NcName)?.string_value()),
    };
    let mut copies = Vec::new();
    for node in nodes(&call.arguments[0]) {
        limits::check()?;
        copies.extend(search.highlight(node, &name)?);
    }
    Ok(copies.into_iter().map(Item::from).collect())
}
