//! Ranked search: `tk:search`, `tk:score`, `tk:highlight` and `tk:estimate`, and the internal
//! functions into which a planner expands them.

use std::borrow::Cow;
use std::sync::Arc;

use tamarack_document::{Node, QName, words};

use super::call::{Call, Flags};
use super::registry::Registry;
use super::search_options::search_of;
use crate::error::{Code, Result};
use crate::limits;
use crate::search::{SearchString, Statistics};
use crate::value::{Atomic, AtomicType, Item, Sequence};

/// As the index of an argument of options, where there is none.
const NO_OPTIONS: usize = usize::MAX;

pub(super) fn register(registry: &mut Registry) {
    // Options may name a stored thesaurus.
    let reads = |flags: &mut Flags| flags.reads_documents = true;
    let creates = |flags: &mut Flags| flags.creates_nodes = true;
    registry
        .add("tk:search(xs:string?) as node()*", search_collection)
        .flag(reads);
    registry.add(
        "tk:search(item()*, item()?) as node()*",
        |call| match call.item(1) {
            Some(Item::Map(_)) => search_collection(call),
            _ => search_scope(call),
        },
    );
    registry
        .add(
            "tk:search(node()*, xs:string?, map(*)) as node()*",
            search_scope,
        )
        .flag(reads);
    registry
        .add("tk:score(node()*, xs:string?) as xs:double*", score)
        .flag(reads);
    registry.add(
        "tk:score(node()*, xs:string?, item()*) as xs:double*",
        score,
    );
    registry
        .add(
            "tk:score(node()*, xs:string?, node()*, map(*)) as xs:double*",
            score,
        )
        .flag(reads);
    registry
        .add("tk:highlight(node()*, xs:string?) as node()*", highlight)
        .flag(creates);
    registry
        .add(
            "tk:highlight(node()*, xs:string?, item(), [map(*)]) as node()*",
            highlight,
        )
        .flag(creates)
        .flag(reads);
    registry.add("tk:estimate(item()*) as xs:integer", |call| {
        Ok(call.arguments[0].len().into())
    });
    registry.add("tk:estimate(node()*, xs:string?) as xs:integer", |call| {
        let search = loosened(call)?;
        Ok(matching(call, &search, &call.arguments[0])?.len().into())
    });
    registry.add("tk:matches(node()*, xs:string?) as xs:boolean", matches);
    registry
        .add(
            "tk:matches(node()*, xs:string?, item()) as xs:boolean",
            matches,
        )
        .flag(reads);
    registry.add("tk:may-match(node()*, xs:string?) as xs:boolean", |call| {
        let search = loosened(call)?;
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
        let words = search_of(call, 0, NO_OPTIONS, &[])?.words().into_iter();
        Ok(words.map(|word| Item::from(Atomic::string(word))).collect())
    });
    let signature = "tk:search-counts(node()*, xs:string?, [xs:string]) as xs:integer+";
    registry.add(signature, |call| {
        let search = search_of(call, 1, 2, &[])?;
        let statistics = search.statistics(nodes(&call.arguments[0]), limits::check)?;
        Ok(statistics
            .counts()
            .map(|it| Item::from(it as i64))
            .collect())
    });
    let signature = "tk:bm25(node()*, xs:string?, xs:integer+, [xs:string]) as xs:double*";
    registry.add(signature, |call| {
        let search = search_of(call, 1, 3, &[])?;
        let statistics = given_statistics(&search, &call.arguments[2])?;
        scores(call, &search, &statistics)
    });
}

fn loosened<'call>(call: &mut Call<'call>) -> Result<Cow<'call, Arc<SearchString>>> {
    let text = call.text(1)?;
    call.compiled(&text, "loosened", || {
        Ok(Arc::new(
            SearchString::parse(&text, &Default::default())?.without_phrases(),
        ))
    })
}

pub(super) fn nodes(sequence: &Sequence) -> impl Iterator<Item = &Node> {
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

fn matches(call: &mut Call) -> Result<Sequence> {
    let search = search_of(call, 1, 2, &[])?;
    Ok((!matching(call, &search, &call.arguments[0])?.is_empty()).into())
}

/// The nodes of a scope that match, best first.
pub(super) fn ranked(
    call: &mut Call,
    search: &SearchString,
    scope: &Sequence,
    statistics: &Statistics,
) -> Result<Vec<Node>> {
    let mut hits = Vec::new();
    for node in matching(call, search, scope)? {
        hits.push((search.score(&node, statistics)?, node));
    }
    hits.sort_by(|left, right| right.0.total_cmp(&left.0));
    Ok(hits.into_iter().map(|(_, node)| node).collect())
}

/// The options follow the search string.
fn search(call: &mut Call, scope: &Sequence, query: usize) -> Result<Sequence> {
    call.check_type(query, "xs:string?")?;
    let search = search_of(call, query, query + 1, &[])?;
    let statistics = search.statistics(nodes(scope), limits::check)?;
    let hits = ranked(call, &search, scope, &statistics)?;
    Ok(hits.into_iter().map(Item::from).collect())
}

fn search_collection(call: &mut Call) -> Result<Sequence> {
    let documents = call.context.collection(None)?;
    search(call, &documents, 0)
}

fn search_scope(call: &mut Call) -> Result<Sequence> {
    call.check_type(0, "node()*")?;
    search(call, &call.arguments[0], 1)
}

fn score(call: &mut Call) -> Result<Sequence> {
    let (scope, options) = match (call.has(2), call.item(2)) {
        (false, _) | (_, Some(Item::Map(_))) if !call.has(3) => (call.context.collection(None)?, 2),
        _ => (call.check_type(2, "node()*")?, 3),
    };
    let search = search_of(call, 1, options, &[])?;
    let statistics = search.statistics(nodes(&scope), limits::check)?;
    scores(call, &search, &statistics)
}

fn scores(call: &mut Call, search: &SearchString, statistics: &Statistics) -> Result<Sequence> {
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

pub(super) fn given_statistics(search: &SearchString, counts: &Sequence) -> Result<Statistics> {
    let count = |item: Item| u64::try_from(item.as_atomic()?.as_integer()?.saturating_i64()).ok();
    let counts = counts.iter().take(search.word_count() + 3).map(count);
    search.statistics_from(&counts.collect::<Option<Vec<_>>>().unwrap_or_default())
}

fn highlight(call: &mut Call) -> Result<Sequence> {
    let (name, options) = match call.item(2) {
        Some(Item::Map(_)) if call.has(3) => {
            return Err(Code::XPTY0004.error("argument 3 of tk:highlight: a name is no map"));
        }
        None | Some(Item::Map(_)) => (QName::unqualified("mark"), 2),
        Some(Item::Atomic(Atomic::QName(name))) => (name.clone(), 3),
        Some(name) => (
            QName::unqualified(&name.cast(AtomicType::NcName)?.string_value()),
            3,
        ),
    };
    let (search, mut copies) = (search_of(call, 1, options, &[])?, Vec::new());
    for node in nodes(&call.arguments[0]) {
        limits::check()?;
        copies.extend(search.highlight(node, &name)?);
    }
    Ok(copies.into_iter().map(Item::from).collect())
}
