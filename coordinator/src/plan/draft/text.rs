//! `contains text` as lookups in the word index.
//!
//! Each node is searched by itself, so `ftand`, `ftor` and `ftnot` are plain logic on it. Positions
//! and stricter options only ever take matches away, so the plain words find the candidates.

use tamarack_document::QName;
use tamarack_proto::shard::{self as api, Condition, LookupKind};
use tamarack_xquery::syntax::{
    CaseOption, Expr, ExprKind, Literal, MatchOptions, Selection, Words, WordsMode,
};

use super::Draft;
use super::condition::{all, any, not, somewhere, test};
use super::residual::{column_variable, node_variable, parameter_variable};
use crate::plan::analysis::shapes::variable;
use crate::plan::notes::Reason;
use crate::plan::rule::Rule;

fn search(source: Expr, selection: Selection) -> Expr {
    let span = source.span;
    Expr::new(
        ExprKind::ContainsText {
            source: Box::new(source),
            selection: Box::new(selection),
        },
        span,
    )
}

/// Whether a word matches only words that fold to the same term.
fn keeps_terms(options: &MatchOptions) -> bool {
    options.stemming != Some(true)
        && options.wildcards != Some(true)
        && options.stop_words.is_none()
}

fn is_plain(words: &Words) -> bool {
    let options = &words.options;
    keeps_terms(options)
        && matches!(options.case, None | Some(CaseOption::Insensitive))
        && options.diacritics_sensitive != Some(true)
        && words.occurs.is_none()
}

fn is_one_word(value: &Expr) -> bool {
    match &value.kind {
        ExprKind::Literal(Literal::String(text)) => {
            tamarack_document::words::split(text).count() == 1
        }
        ExprKind::Sequence(members) => members.iter().all(is_one_word),
        _ => false,
    }
}

impl Draft<'_> {
    pub(super) fn contains_text(
        &mut self,
        source: &Expr,
        selection: &Selection,
        subject: &QName,
    ) -> Option<Condition> {
        let steps = self
            .relative_path(source, subject)
            .filter(|_| !self.context.is_strict || is_literal(selection))?;
        let each = self.facts.new_node_variable(steps.kind());
        let condition =
            self.with_subject(&each, |draft| draft.selection(selection, source, &each))?;
        Some(somewhere(steps, condition))
    }

    fn selection(
        &mut self,
        selection: &Selection,
        source: &Expr,
        each: &QName,
    ) -> Option<Condition> {
        let mut part =
            |part: &Selection| self.nested(source, |draft| draft.selection(part, source, each));
        match selection {
            Selection::And(left, right) => return Some(all(vec![part(left)?, part(right)?])),
            Selection::Or(left, right) => return Some(any(vec![part(left)?, part(right)?])),
            Selection::Not(inner) => return part(inner).map(not),
            Selection::Words(words) if is_plain(words) => {
                return self.word_lookup(words, source, each);
            }
            _ => {}
        }
        let candidates = self.nested(source, |draft| draft.candidates(selection, source, each));
        let whole = search(variable(each, source.span), selection.clone());
        let evaluated = self.evaluated(&whole, each, Reason::TextOptions)?;
        Some(all(candidates.into_iter().chain([evaluated]).collect()))
    }

    /// A condition that every node with a match meets.
    fn candidates(
        &mut self,
        selection: &Selection,
        source: &Expr,
        each: &QName,
    ) -> Option<Condition> {
        if self.context.is_strict {
            return None;
        }
        let mut part =
            |part: &Selection| self.nested(source, |draft| draft.candidates(part, source, each));
        match selection {
            Selection::And(left, right) => {
                let needed: Vec<_> = part(left).into_iter().chain(part(right)).collect();
                (!needed.is_empty()).then(|| all(needed))
            }
            Selection::Or(left, right) => Some(any(vec![part(left)?, part(right)?])),
            Selection::MildNot(needed, _) | Selection::Filtered(needed, _) => part(needed),
            Selection::Words(words) if keeps_terms(&words.options) && words.occurs.is_none() => {
                self.fire(Rule::Prefilter);
                self.word_lookup(words, source, each)
            }
            _ => None,
        }
    }

    fn word_lookup(&mut self, words: &Words, source: &Expr, each: &QName) -> Option<Condition> {
        if !self.can_be_argument(&words.value) {
            return None;
        }
        let are_words = is_one_word(&words.value);
        let kind = match words.mode {
            WordsMode::AnyWord => LookupKind::AnyWord,
            WordsMode::AllWords => LookupKind::AllWords,
            WordsMode::Any if are_words => LookupKind::AnyWord,
            WordsMode::All if are_words => LookupKind::AllWords,
            WordsMode::Any => LookupKind::AnyPhrase,
            WordsMode::All => LookupKind::AllPhrases,
            WordsMode::Phrase => LookupKind::Phrase,
        };
        let plain = |value| {
            Selection::Words(Words {
                value,
                mode: words.mode,
                occurs: None,
                options: MatchOptions::default(),
            })
        };
        let is_exact = matches!(kind, LookupKind::AnyWord | LookupKind::AllWords);
        self.record(
            &search(source.clone(), plain(words.value.clone())),
            "words",
            is_exact,
        );
        self.fire(Rule::LookUpWords);
        self.fallible_tests += usize::from(!matches!(
            words.value.kind,
            ExprKind::Literal(Literal::String(_))
        ));

        let (parameter, span) = (self.argument(words.value.clone()), source.span);
        // Attributes are not in the word index, but their values are in the value index.
        let reads_node = self.kind_of_subject(each) != Some(tamarack_document::Kind::Attribute);
        let node = if reads_node {
            node_variable(span)
        } else {
            column_variable(0, span)
        };
        let expression = api::Expression {
            text: self.module_text(search(node, plain(parameter_variable(parameter, span)))),
            columns: (!reads_node)
                .then(api::Column::default)
                .into_iter()
                .collect(),
            reads_node,
        };
        let lookup = api::Lookup {
            kind: kind.into(),
            parameter: parameter as u32,
            strings_only: false,
        };
        Some(test(expression, Some(lookup)))
    }
}

/// Whether the selection cannot fail.
fn is_literal(selection: &Selection) -> bool {
    match selection {
        Selection::And(left, right) | Selection::Or(left, right) => {
            is_literal(left) && is_literal(right)
        }
        Selection::Not(inner) => is_literal(inner),
        Selection::Words(words) => {
            is_plain(words) && matches!(words.value.kind, ExprKind::Literal(Literal::String(_)))
        }
        _ => false,
    }
}
