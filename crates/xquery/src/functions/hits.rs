//! A page of results in one call: `tk:hits` and `tk:snippets`, and the internal functions into which
//! a planner expands the first.

use tamarack_document::Node;

use super::call::{Call, Flags};
use super::options::Options;
use super::registry::Registry;
use super::search::{given_statistics, nodes, ranked};
use super::search_options::{OF_A_PAGE, search_of};
use crate::error::{Code, Result};
use crate::limits;
use crate::search::{FacetCounts, FacetPath, SearchString, Statistics, error};
use crate::value::{Array, Atomic, Item, Map, Sequence};

const HITS_ON_A_PAGE: usize = 10;
const SNIPPETS_OF_A_HIT: usize = 3;

pub(super) fn register(registry: &mut Registry) {
    let creates = |flags: &mut Flags| (flags.creates_nodes, flags.reads_documents) = (true, true);
    registry
        .add("tk:hits(node()*, xs:string?, [map(*)]) as map(*)", hits)
        .flag(creates);
    registry
        .add(
            "tk:snippets(node()*, xs:string?, [map(*)]) as element()*",
            snippets,
        )
        .flag(creates);
    registry.add("tk:page-start(map(*)) as xs:integer", |call| {
        Ok(Page::of(call, 0)?.start.into())
    });
    registry.add("tk:page-limit(map(*)) as xs:integer", |call| {
        Ok(Page::of(call, 0)?.limit.into())
    });
    registry.add("tk:facet-paths(map(*)) as xs:string*", |call| {
        let paths = Page::of(call, 0)?.facets.into_iter();
        Ok(paths
            .map(|(_, it)| Item::from(Atomic::string(it)))
            .collect())
    });
    registry.add("tk:facet(node()*, xs:string) as map(*)*", |call| {
        let counts = facet(nodes(&call.arguments[0]), &call.text(1)?)?;
        Ok(counts.into_items().collect())
    });
    // The hits on the page, the search string, its options as a map and as text, the counts of
    // `tk:bm25`, the total, and the values of each facet.
    let signature = "tk:page(node()*, xs:string?, map(*), xs:string, xs:integer+, xs:integer, array(*)*) as map(*)";
    registry
        .add(signature, |call| {
            let (search, page) = (search_of(call, 1, 3, &[])?, Page::of(call, 2)?);
            let statistics = given_statistics(&search, &call.arguments[4])?;
            let values = |facet: Item| match facet {
                Item::Array(values) => values.members().to_vec(),
                _ => Vec::new(),
            };
            let (hits, total) = (nodes(&call.arguments[0]), call.arguments[5].clone());
            let facets = call.arguments[6].iter().map(values).collect();
            page.into_map(&search, &statistics, hits, total, facets)
        })
        .flag(|flags| flags.creates_nodes = true);
}

struct Page {
    /// From 1.
    start: usize,
    limit: usize,
    snippets: usize,
    /// Each with its path.
    facets: Vec<(Atomic, String)>,
    facet_limit: usize,
}

fn number(options: &Options<'_>, name: &str, least: i64, default: usize) -> Result<usize> {
    let given = options.get(name, "xs:integer?")?.and_then(|it| it.first());
    match given.and_then(|it| Some(it.as_atomic()?.as_integer()?.saturating_i64())) {
        None => Ok(default),
        // No sequence is longer, and doubles hold the sum of two such numbers.
        Some(given) if given >= least => Ok(given.min(1 << 50) as usize),
        Some(_) => Err(error(
            "option",
            format!("the option {name} is {least} or more"),
        )),
    }
}

impl Page {
    fn of(call: &Call, argument: usize) -> Result<Self> {
        let (options, mut facets) = (Options::of(call, argument), Vec::new());
        if let Some(Item::Map(map)) = options.get("facets", "map(*)?")?.and_then(|it| it.first()) {
            for (name, path) in map.iter() {
                let path = path.atomize_optional()?.filter(|it| it.as_text().is_some());
                let refusal = || Code::XPTY0004.error("the path of a facet is one string");
                let path = path.ok_or_else(refusal)?.string_value().into_owned();
                FacetPath::parse(&path)?;
                facets.push((name.clone(), path));
            }
        }
        Ok(Self {
            start: number(&options, "start", 1, 1)?,
            limit: number(&options, "limit", 0, HITS_ON_A_PAGE)?,
            snippets: number(&options, "snippets", 0, SNIPPETS_OF_A_HIT)?,
            facet_limit: number(&options, "facet-limit", 0, usize::MAX)?,
            facets,
        })
    }

    fn into_map<'node>(
        self,
        search: &SearchString,
        statistics: &Statistics,
        hits: impl Iterator<Item = &'node Node>,
        total: Sequence,
        facets: Vec<Vec<Sequence>>,
    ) -> Result<Sequence> {
        let array = |members: Vec<Sequence>| Sequence::one(Item::from(Array::new(members)));
        let hit = |node: &Node| {
            limits::check()?;
            let snippets = search.snippets(node, self.snippets)?.into_iter();
            Ok(map_of([
                ("node".into(), node.clone().into()),
                (
                    "score".into(),
                    Atomic::Double(search.score(node, statistics)?).into(),
                ),
                (
                    "snippets".into(),
                    array(snippets.map(Sequence::from).collect()),
                ),
            ]))
        };
        let hits = hits.map(hit).collect::<Result<_>>()?;
        let facets = (self.facets.into_iter().zip(facets)).map(|((name, _), mut values)| {
            values.truncate(self.facet_limit);
            (name, array(values))
        });
        Ok(map_of([
            ("total".into(), total),
            ("hits".into(), array(hits)),
            ("facets".into(), map_of(facets)),
        ]))
    }
}

fn map_of(entries: impl IntoIterator<Item = (Atomic, Sequence)>) -> Sequence {
    let mut map = Map::new();
    for (key, value) in entries {
        map.insert(key, value);
    }
    Sequence::one(Item::Map(map))
}

fn facet<'node>(hits: impl Iterator<Item = &'node Node>, path: &str) -> Result<FacetCounts> {
    let (path, mut counts) = (FacetPath::parse(path)?, FacetCounts::default());
    for hit in hits {
        limits::step()?;
        counts.add(path.values(hit)?, 1);
    }
    Ok(counts)
}

fn hits(call: &mut Call) -> Result<Sequence> {
    let (search, page) = (search_of(call, 1, 2, OF_A_PAGE)?, Page::of(call, 2)?);
    let scope = &call.arguments[0];
    let statistics = search.statistics(nodes(scope), limits::check)?;
    let all = ranked(call, &search, scope, &statistics)?;
    let values = |(_, path): &(Atomic, String)| {
        Ok(facet(all.iter(), path)?
            .into_items()
            .map(Sequence::one)
            .collect())
    };
    let facets = page.facets.iter().map(values).collect::<Result<_>>()?;
    let shown = all.iter().skip(page.start - 1).take(page.limit);
    page.into_map(&search, &statistics, shown, all.len().into(), facets)
}

fn snippets(call: &mut Call) -> Result<Sequence> {
    let (search, mut found) = (search_of(call, 1, 2, &["snippets"])?, Vec::new());
    let most = number(&Options::of(call, 2), "snippets", 0, SNIPPETS_OF_A_HIT)?;
    for node in nodes(&call.arguments[0]) {
        limits::check()?;
        found.extend(search.snippets(node, most)?);
    }
    Ok(found.into_iter().map(Item::from).collect())
}
