//! Reading the options of the search functions, and the thesauri and stop words that a search names.

use std::borrow::Cow;
use std::sync::Arc;

use tamarack_document::words::bm25::UNITS_OF_AN_OCCURRENCE;
use tamarack_document::{Node, words};

use super::call::{Call, Flags};
use super::options::Options;
use super::registry::Registry;
use crate::error::{Code, Result, quoted};
use crate::fulltext::text::{Reading, SearchedText};
use crate::fulltext::{Language, Thesaurus, thesaurus_key};
use crate::search::{SearchOptions, SearchString, error};
use crate::value::lexical::{is_ncname, tokens};
use crate::value::{Atomic, AtomicType, Item, Map, Sequence};

const OF_MATCHING: [&str; 5] = ["stemming", "lenient", "ignore", "weights", "synonyms"];
/// What `tk:hits` takes besides.
pub(super) const OF_A_PAGE: &[&str] = &["start", "limit", "facets", "facet-limit", "snippets"];
const GREATEST_WEIGHT: f64 = 1000.0;

pub(super) fn register(registry: &mut Registry) {
    let reads = |flags: &mut Flags| flags.reads_documents = true;
    // The options as text. The last argument says that they may be those of a page.
    let signature = "tk:search-options(xs:string?, item(), [xs:boolean]) as xs:string";
    registry
        .add(signature, |call| {
            let is_page = call.atomic(2) == Some(&Atomic::Boolean(true));
            let text = options_text(call, 0, 1, if is_page { OF_A_PAGE } else { &[] })?;
            Ok(Sequence::one(Atomic::string(text)))
        })
        .flag(reads);
    registry
        .add("tk:stop-words(xs:string) as xs:string*", stop_words)
        .flag(reads);
    let signature =
        "tk:synonyms(xs:string*, xs:string, xs:string?, xs:integer, xs:integer?) as xs:string*";
    registry.add(signature, synonyms).flag(reads);
}

fn stored(call: &mut Call, uri: &str, code: Code, what: &str) -> Result<Node> {
    let found = call.context.document(&call.statics().absolute(uri));
    found.map_err(|error| match error.is(Code::FODC0002) {
        true => code.error(format!(
            "{what} is a stored document, and there is no {}",
            quoted(uri)
        )),
        false => error,
    })
}

fn strings(texts: impl IntoIterator<Item = impl AsRef<str>>) -> Sequence {
    let item = |text: &str| Item::from(Atomic::string(text));
    texts.into_iter().map(|it| item(it.as_ref())).collect()
}

fn stop_words(call: &mut Call) -> Result<Sequence> {
    let document = stored(call, &call.text(0)?, Code::FTST0008, "a list of stop words")?;
    let searched = SearchedText::of_node(&document, Reading::default())?;
    Ok(strings(words::split(&searched.text)))
}

/// Each term followed by a synonym, for all that `contains text` may take as a phrase: each string,
/// each word, and all of them together.
fn synonyms(call: &mut Call) -> Result<Sequence> {
    let document = stored(call, &call.text(1)?, Code::FTST0018, "a thesaurus")?;
    let thesaurus = Thesaurus::read(&document, call.optional_text(2)?.as_deref())?;
    let levels = call.integer(3).unwrap_or(1)..=call.integer(4).unwrap_or(i64::MAX);
    let key = |item: Item| Ok(thesaurus_key(&item.string_value()?));
    let mut keys: Vec<_> = call.arguments[0].iter().map(key).collect::<Result<_>>()?;
    let whole = thesaurus_key(&keys.join(" "));
    keys.extend(whole.split(' ').chain([&*whole]).map(str::to_owned));
    keys.sort_unstable();
    keys.dedup();
    let mut pairs = Vec::new();
    for key in &keys {
        let synonyms = thesaurus.synonyms(key, levels.clone())?;
        pairs.extend(synonyms.into_iter().flat_map(|synonym| [key, synonym]));
    }
    Ok(strings(pairs))
}

/// A prefix is dropped, as a name matches in any namespace.
fn local_name(option: &str, name: &str) -> Result<String> {
    let local = name.rsplit([':', '}']).next().filter(|it| is_ncname(it));
    local.map(str::to_owned).ok_or_else(|| {
        let cause = format!(
            "the option {option} takes names of elements, not {}",
            quoted(name)
        );
        error("option", cause)
    })
}

fn weights(map: &Map) -> Result<Vec<(String, u32)>> {
    let weight = |(name, factor): (&Atomic, &Sequence)| {
        let factor = factor.as_single().map(|it| it.cast(AtomicType::Double));
        let factor = factor.and_then(|factor| factor.ok()?.as_double());
        let factor = factor.filter(|it| (0.0..=GREATEST_WEIGHT).contains(it));
        let cause = || format!("a weight is one number from 0 to {GREATEST_WEIGHT}");
        let units =
            factor.ok_or_else(|| error("option", cause()))? * f64::from(UNITS_OF_AN_OCCURRENCE);
        Ok((
            local_name("weights", &name.string_value())?,
            units.round() as u32,
        ))
    };
    let mut weights = map.iter().map(weight).collect::<Result<Vec<_>>>()?;
    weights.sort_unstable();
    Ok(weights)
}

fn read(call: &mut Call, query: &str, map: &Map, others: &[&str]) -> Result<SearchOptions> {
    let known = [&OF_MATCHING, others].concat();
    if let Some((key, _)) = (map.iter()).find(|(key, _)| !known.contains(&&*key.string_value())) {
        let (key, known) = (quoted(&key.string_value()), known.join(", "));
        return Err(error(
            "option",
            format!("this search has no option {key}; it has {known}"),
        ));
    }
    let given = Options(Some(map));
    let text = |name| -> Result<Option<String>> {
        let item = given.get(name, "xs:string?")?.and_then(|it| it.first());
        item.map(|it| Ok(it.string_value()?.into_owned()))
            .transpose()
    };
    let mut options = SearchOptions {
        stemming: text("stemming")?,
        is_lenient: given.boolean("lenient")? == Some(true),
        ..SearchOptions::default()
    };
    if let Some(language) = options.stemming.as_mut().filter(|it| *it != "auto") {
        Language::with_a_stemmer(language)?;
        *language = language
            .trim()
            .chars()
            .take_while(char::is_ascii_alphabetic)
            .collect();
    }
    for names in (given.get("ignore", "xs:anyAtomicType*")?.iter()).flatten() {
        for name in tokens(&names.string_value()?) {
            options.ignored.push(local_name("ignore", name)?);
        }
    }
    if let Some(Item::Map(map)) = given.get("weights", "map(*)?")?.and_then(|it| it.first()) {
        options.weights = weights(&map)?;
    }
    let search = SearchString::parse(query, &options)?;
    if let Some(uri) = text("synonyms")? {
        let thesaurus = Thesaurus::read(&stored(call, &uri, Code::FTST0018, "a thesaurus")?, None)?;
        for key in search.thesaurus_keys() {
            let synonyms = thesaurus.synonyms(&key, 1..=1)?.into_iter();
            (options.synonyms).extend(synonyms.map(|it| (key.clone(), thesaurus_key(it))));
        }
        options.synonyms.sort_unstable();
        options.synonyms.dedup();
    }
    Ok(options)
}

/// An argument of options may be left out, or be a map, or be what `tk:search-options` gives.
fn options_text<'call>(
    call: &mut Call<'call>,
    query: usize,
    options: usize,
    others: &[&str],
) -> Result<Cow<'call, str>> {
    match call.item(options) {
        None => Ok("".into()),
        Some(Item::Map(map)) => Ok(read(call, &call.text(query)?, map, others)?
            .to_string()
            .into()),
        Some(Item::Atomic(Atomic::String(_))) => call.text(options),
        Some(other) => Err(Code::XPTY0004.error(format!(
            "the options of a search are a map, not {}",
            other.describe()
        ))),
    }
}

/// The search of two arguments. `others` are the options that the caller reads itself.
pub(super) fn search_of<'call>(
    call: &mut Call<'call>,
    query: usize,
    options: usize,
    others: &[&str],
) -> Result<Cow<'call, Arc<SearchString>>> {
    let (text, options) = (
        call.text(query)?,
        options_text(call, query, options, others)?,
    );
    call.compiled(&text, &options, || {
        SearchString::parse(&text, &SearchOptions::from_text(&options)?).map(Arc::new)
    })
}
