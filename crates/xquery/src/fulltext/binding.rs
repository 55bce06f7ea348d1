//! Making a [`Search`] of a selection and the values of its operands.

use std::borrow::Cow;
use std::ops::RangeInclusive;
use std::slice;

use foldhash::HashSet;
use tamarack_document::words::{self, Folding};

use super::condition::{Condition, Filter};
use super::phrase::{PatternCount, Phrase, thesaurus_key};
use super::search::Search;
use super::stemming::{Language, Stemming};
use super::terms::Matching;
use super::wildcards::{self, Token};
use crate::error::{Code, Result, quoted};
use crate::syntax::{
    CaseOption, CountRange, MatchOptions, PositionFilter, Selection, StopWords, Thesauri, Words,
    WordsMode,
};
use crate::value::{Atomic, AtomicType, cast};

const GREATEST_WEIGHT: f64 = 1000.0;

pub(super) fn bind(selection: &Selection, operands: &[Vec<Atomic>]) -> Result<Search> {
    let mut binder = Binder {
        operands: operands.iter(),
        phrases: Vec::new(),
        weights: Vec::new(),
        patterns: PatternCount::default(),
    };
    let root = binder.selection(selection)?;
    let costly_patterns = binder.phrases.iter().flat_map(Phrase::costly_patterns);
    Ok(Search {
        costly_patterns: costly_patterns.collect(),
        phrases: binder.phrases,
        weights: binder.weights,
        root,
    })
}

fn matching_of(options: &MatchOptions) -> Result<Matching> {
    let language = options.language.as_deref().unwrap_or("en");
    let (primary, rest) = language.split_once('-').unwrap_or((language, ""));
    if primary.len() < 2 && rest.is_empty() {
        return Err(Code::FTST0009.error(format!("{} names no language", quoted(language))));
    }
    Ok(Matching {
        folding: Folding {
            case: (options.case).is_none_or(|case| case == CaseOption::Insensitive),
            diacritics: options.diacritics_sensitive != Some(true),
        },
        stemming: match options.stemming {
            Some(true) => Stemming::In(Language::with_a_stemmer(language)?),
            _ => Stemming::Off,
        },
    })
}

/// What makes phrases under one set of match options.
struct PhraseMaker<'options> {
    options: &'options MatchOptions,
    matching: Matching,
    /// Folded.
    stop_words: HashSet<String>,
}

impl PhraseMaker<'_> {
    /// The words of the strings, one after another.
    fn phrase(&self, strings: &[Cow<str>], patterns: &mut PatternCount) -> Result<Phrase> {
        let mut tokens = Vec::new();
        for string in strings {
            let string = match self.options.case {
                Some(CaseOption::Lowercase) => string.to_lowercase().into(),
                Some(CaseOption::Uppercase) => string.to_uppercase().into(),
                _ => string.clone(),
            };
            match self.options.wildcards {
                Some(true) => tokens.extend(wildcards::tokens(&string, self.matching.folding)?),
                _ => tokens.extend(words::split(&string).map(|it| Token::Word(it.to_owned()))),
            }
        }
        let is_stop_word = |word: &str| self.stop_words.contains(word);
        Phrase::new(tokens, self.matching, is_stop_word, patterns)
    }
}

/// Walks a selection in the order in which [`Selection::for_each_child`] gives its operands.
struct Binder<'a> {
    operands: slice::Iter<'a, Vec<Atomic>>,
    phrases: Vec<Phrase>,
    weights: Vec<f64>,
    patterns: PatternCount,
}

impl<'a> Binder<'a> {
    fn selection(&mut self, selection: &Selection) -> Result<Condition> {
        Ok(match selection {
            Selection::Words(words) => self.words(words)?,
            Selection::Or(left, right) => {
                Condition::Any(vec![self.selection(left)?, self.selection(right)?])
            }
            Selection::And(left, right) => {
                Condition::All(vec![self.selection(left)?, self.selection(right)?])
            }
            Selection::MildNot(left, right) => {
                Condition::NotIn(self.selection(left)?.into(), self.excluded(right)?.into())
            }
            Selection::Not(inner) => Condition::Not(self.excluded(inner)?.into()),
            Selection::Filtered(inner, filter) => {
                Condition::Filtered(self.selection(inner)?.into(), self.filter(filter)?)
            }
            Selection::Weighted(inner, _) => {
                let (first, inner) = (self.weights.len(), self.selection(inner)?);
                let factor = self.weight()?;
                self.weights[first..]
                    .iter_mut()
                    .for_each(|it| *it *= factor);
                inner
            }
            Selection::Without(inner, _) => self.selection(inner)?,
        })
    }

    fn excluded(&mut self, selection: &Selection) -> Result<Condition> {
        let (first, condition) = (self.weights.len(), self.selection(selection)?);
        self.weights[first..].fill(0.0);
        Ok(condition)
    }

    fn filter(&mut self, filter: &PositionFilter) -> Result<Filter> {
        Ok(match filter {
            PositionFilter::Ordered => Filter::Ordered,
            PositionFilter::Window(_, unit) => Filter::Window(self.integer()?, *unit),
            PositionFilter::Distance(range, unit) => Filter::Distance(self.range(range)?, *unit),
            PositionFilter::Same(unit) => Filter::Same(*unit),
            PositionFilter::Different(unit) => Filter::Different(*unit),
            PositionFilter::AtStart => Filter::AtStart,
            PositionFilter::AtEnd => Filter::AtEnd,
            PositionFilter::EntireContent => Filter::EntireContent,
        })
    }

    fn add(&mut self, phrase: Phrase) -> Condition {
        self.phrases.push(phrase);
        self.weights.push(1.0);
        Condition::Phrase(self.phrases.len() - 1)
    }

    fn words(&mut self, words: &Words) -> Result<Condition> {
        let (strings, options) = (self.strings()?, &words.options);
        let occurs = words.occurs.as_ref().map(|it| self.range(it)).transpose()?;
        let stop_words = match &options.stop_words {
            Some(StopWords::Listed(words)) => words.iter().map(Cow::from).collect(),
            Some(StopWords::Computed(_)) => self.strings()?,
            None => Vec::new(),
        };
        let synonyms = match &options.thesauri {
            Some(Thesauri::Computed(_)) => self.strings()?,
            _ => Vec::new(),
        };
        let matching = matching_of(options)?;
        let maker = PhraseMaker {
            options,
            matching,
            stop_words: stop_words.iter().map(|it| matching.folded(it)).collect(),
        };
        let phrases = match words.mode {
            WordsMode::Phrase => vec![maker.phrase(&strings, &mut self.patterns)?],
            WordsMode::AnyWord | WordsMode::AllWords => maker
                .phrase(&strings, &mut self.patterns)?
                .words()
                .collect(),
            WordsMode::Any | WordsMode::All => (strings.chunks(1))
                .map(|string| maker.phrase(string, &mut self.patterns))
                .collect::<Result<_>>()?,
        };
        let (pairs, _) = synonyms.as_chunks::<2>();
        let keys: Vec<_> = pairs.iter().map(|[term, _]| thesaurus_key(term)).collect();
        let mut parts = Vec::new();
        for phrase in phrases {
            let key = (!keys.is_empty()).then(|| phrase.thesaurus_key()).flatten();
            let mut alternatives = vec![self.add(phrase)];
            for (_, [_, synonym]) in
                (keys.iter().zip(pairs)).filter(|it| Some(it.0) == key.as_ref())
            {
                let synonym = maker.phrase(slice::from_ref(synonym), &mut self.patterns)?;
                alternatives.push(self.add(synonym));
            }
            parts.push(match alternatives.len() {
                1 => alternatives.remove(0),
                _ => Condition::Any(alternatives),
            });
        }
        let condition = match words.mode {
            WordsMode::All | WordsMode::AllWords if !parts.is_empty() => Condition::All(parts),
            _ => Condition::Any(parts),
        };
        let Some((least, most)) = occurs.map(RangeInclusive::into_inner) else {
            return Ok(condition);
        };
        let at_least =
            |count: i64| Condition::Repeated(condition.clone().into(), count.max(0) as usize);
        Ok(match most.checked_add(1) {
            Some(too_many) => Condition::All(vec![
                at_least(least),
                Condition::Not(at_least(too_many).into()),
            ]),
            None => at_least(least),
        })
    }

    fn strings(&mut self) -> Result<Vec<Cow<'a, str>>> {
        let string = |value: &'a Atomic| match value.as_text() {
            Some(_) => Ok(value.string_value()),
            None => Err(Code::XPTY0004.error(format!(
                "contains text looks for strings, not for an {}",
                value.atomic_type()
            ))),
        };
        self.operand().iter().map(string).collect()
    }

    fn range(&mut self, range: &CountRange) -> Result<RangeInclusive<i64>> {
        let bound = self.integer()?;
        Ok(match range {
            CountRange::Exactly(_) => bound..=bound,
            CountRange::AtLeast(_) => bound..=i64::MAX,
            CountRange::AtMost(_) => i64::MIN..=bound,
            CountRange::FromTo(..) => bound..=self.integer()?,
        })
    }

    /// The next operand, if it is one value. An untyped one is cast.
    fn single(&mut self, kind: AtomicType) -> Result<Option<Atomic>> {
        Ok(match self.operand() {
            [value @ (Atomic::Untyped(_) | Atomic::Converted(_))] => Some(cast(value, kind)?),
            [value] => Some(value.clone()),
            _ => None,
        })
    }

    fn integer(&mut self) -> Result<i64> {
        let integer = self.single(AtomicType::Integer)?;
        let integer = integer.and_then(|it| it.as_integer()).ok_or_else(|| {
            Code::XPTY0004.error("a window, distance or number of occurrences must be one integer")
        })?;
        Ok(integer.saturating_i64())
    }

    fn weight(&mut self) -> Result<f64> {
        match self
            .single(AtomicType::Double)?
            .and_then(|it| it.as_double())
        {
            Some(weight) if weight.abs() <= GREATEST_WEIGHT => Ok(weight),
            Some(_) => Err(Code::FTDY0016.error(format!(
                "a weight lies between -{GREATEST_WEIGHT} and {GREATEST_WEIGHT}"
            ))),
            None => Err(Code::XPTY0004.error("a weight must be one number")),
        }
    }

    fn operand(&mut self) -> &'a [Atomic] {
        self.operands.next().map_or(&[], Vec::as_slice)
    }
}
