//! `contains text` and `tk:matches` as lookups in the word index.
//!
//! The shard makes the lookup from the search and the values of its operands. Whatever the index
//! leaves open, such as a word that runs across markup, the expression decides for the nodes left.

use tamarack_document::{Kind, QName};
use tamarack_filter::{self as api, Condition, LookupKind, condition, step};
use tamarack_xquery::fulltext::{FullText, WordQuery};
use tamarack_xquery::syntax::{Expr, ExprKind, Selection};
use tamarack_xquery::value::{Atomic, AtomicType, Item, Sequence};

use super::condition::{all, any, exists_where, is_position, not, test};
use super::residual::{column_variable, node_variable, parameter_variable};
use super::{NodeLoop, OperatorBuilder};
use crate::analysis::construct::{take, tk_call, variable};
use crate::analysis::shapes::as_tk_call;
use crate::operator::SearchArguments;
use crate::reason::Reason;
use crate::rule::Rule;

fn search(source: Expr, selection: &Selection) -> Expr {
    let span = source.span;
    let (source, selection) = (Box::new(source), Box::new(selection.clone()));
    Expr::new(ExprKind::ContainsText { source, selection }, span)
}

fn literal_value(expr: &Expr) -> Option<Sequence> {
    let item = |expr: &Expr| match &expr.kind {
        ExprKind::Literal(literal) => literal.value().ok().map(Item::from),
        _ => None,
    };
    match &expr.kind {
        ExprKind::Sequence(members) => members.iter().map(item).collect(),
        _ => item(expr).map(Sequence::one),
    }
}

/// The least that the word index will decide. An operand that is not known yet is replaced by a
/// value that is valid as a phrase or as an integer.
fn foreseen_word_query(selection: &Selection) -> Option<WordQuery> {
    let (full_text, operands) = FullText::new(selection);
    let values: Vec<_> = operands.into_iter().map(literal_value).collect();
    ["2 2", "2"].into_iter().find_map(|unknown| {
        let unknown = Sequence::one(Atomic::untyped(unknown));
        let values = values
            .iter()
            .map(|value| value.as_ref().unwrap_or(&unknown));
        full_text
            .word_query(&values.cloned().collect::<Vec<_>>())
            .ok()
    })
}

/// Whether the selection is known, and gives no error whatever the text.
fn cannot_fail(selection: &Selection) -> bool {
    let (full_text, operands) = FullText::new(selection);
    let values: Option<Vec<_>> = operands.into_iter().map(literal_value).collect();
    !has_positions(selection) && values.is_some_and(|values| full_text.word_query(&values).is_ok())
}

fn has_positions(selection: &Selection) -> bool {
    match selection {
        Selection::And(left, right) | Selection::Or(left, right) => {
            has_positions(left) || has_positions(right)
        }
        Selection::Not(inner) | Selection::Weighted(inner, _) => has_positions(inner),
        Selection::Words(_) => false,
        Selection::MildNot(..) | Selection::Filtered(..) | Selection::Without(..) => true,
    }
}

fn lookup(kind: LookupKind, parameter: usize, options: Option<usize>) -> Option<api::Lookup> {
    Some(api::Lookup {
        kind: kind.into(),
        options: options.map(|it| it as u32),
        parameter: parameter as u32,
        strings_only: false,
    })
}

impl OperatorBuilder<'_> {
    pub(super) fn contains_text(
        &mut self,
        source: &Expr,
        selection: &Selection,
        subject: &QName,
    ) -> Option<Condition> {
        // What is left out is named from the subject, and not from each node that is searched.
        if matches!(selection, Selection::Without(..)) {
            return None;
        }
        let steps = self
            .relative_path(source, subject)
            .filter(|_| !self.context.is_in_try || cannot_fail(selection))?;
        let each = self.facts.new_node_variable(steps.kind());
        let condition =
            self.with_subject(&each, |builder| builder.selection(selection, source, &each))?;
        Some(exists_where(steps, condition))
    }

    /// Each node is searched by itself, so where an operand depends on the node, the other parts
    /// can be looked up apart.
    fn selection(
        &mut self,
        selection: &Selection,
        source: &Expr,
        each: &QName,
    ) -> Option<Condition> {
        if let Some(found) = self.word_lookup(selection, source, each) {
            return Some(found);
        }
        let mut part =
            |part: &Selection| self.nested(source, |builder| builder.selection(part, source, each));
        match selection {
            Selection::And(left, right) => Some(all(vec![part(left)?, part(right)?])),
            Selection::Or(left, right) => Some(any(vec![part(left)?, part(right)?])),
            Selection::Not(inner) => part(inner).map(not),
            _ => {
                let whole = search(variable(each, source.span), selection);
                self.evaluated_condition(&whole, each, Reason::TextOptions)
            }
        }
    }

    fn word_lookup(
        &mut self,
        selection: &Selection,
        source: &Expr,
        each: &QName,
    ) -> Option<Condition> {
        let (_, operands) = FullText::new(selection);
        if !operands.iter().all(|operand| self.can_be_argument(operand)) {
            return None;
        }
        let word_query = foreseen_word_query(selection).filter(WordQuery::is_selective)?;
        // The order of an attribute's words is in its indexed value.
        let is_attribute = self.kind_of_subject(each) == Some(Kind::Attribute);
        let index = if is_attribute { "values" } else { "words" };
        let is_exact = word_query.is_exact() || is_attribute;
        self.note_index(&search(source.clone(), selection), index, is_exact);
        self.fire(Rule::LookUpWords);
        self.built.fallible_tests += usize::from(!cannot_fail(selection));

        let mut body = search(Expr::empty(source.span), selection);
        let mut node = Some(match is_attribute {
            true => column_variable(0, source.span),
            false => node_variable(source.span),
        });
        body.for_each_child_mut(&mut |child| {
            let span = child.span;
            *child = node
                .take()
                .unwrap_or_else(|| parameter_variable(self.argument(take(child)), span));
        });
        let expression = api::Expression {
            text: self.module_text(body),
            columns: Vec::from_iter(is_attribute.then(api::Column::default)),
            reads_node: !is_attribute,
            ..api::Expression::default()
        };
        let kind = match word_query.is_exact() {
            true => LookupKind::ContainsWords,
            false => LookupKind::ContainsText,
        };
        Some(test(expression, lookup(kind, 0, None)))
    }

    pub(super) fn search_test(&mut self, whole: &Expr, subject: &QName) -> Option<Condition> {
        let (function, [nodes, string, options @ ..]) = as_tk_call(whole)? else {
            return None;
        };
        let kind = match function {
            "matches" if options.is_empty() || self.facts.assumed.shards_are_current => {
                LookupKind::MatchesSearch
            }
            "may-match" => LookupKind::MayMatchSearch,
            _ => return None,
        };
        let options = options.first().map(|it| self.options_as_text(string, it));
        let steps = self.relative_path(nodes, subject)?;
        // An invalid search string is an error even where a path gives no node.
        if !options
            .iter()
            .chain([string])
            .all(|it| self.can_be_argument(it))
            || (self.context.is_in_try && !steps.steps.is_empty())
        {
            return None;
        }
        self.note_index(whole, "words", true);
        self.fire(Rule::LookUpSearch);
        self.built.fallible_tests += 1;

        let (parameter, span) = (self.argument(string.clone()), whole.span);
        let options = options.map(|it| self.argument(it));
        let parameters = [parameter]
            .into_iter()
            .chain(options)
            .map(|it| parameter_variable(it, span));
        let arguments = [node_variable(span)]
            .into_iter()
            .chain(parameters)
            .collect();
        let expression = api::Expression {
            text: self.module_text(tk_call(function, arguments, span)),
            reads_node: true,
            ..api::Expression::default()
        };
        Some(exists_where(
            steps,
            test(expression, lookup(kind, parameter, options)),
        ))
    }

    fn options_as_text(&self, string: &Expr, options: &Expr) -> Expr {
        match self.facts.type_of(options).is(AtomicType::String) {
            true => options.clone(),
            false => tk_call(
                "search-options",
                vec![string.clone(), options.clone()],
                options.span,
            ),
        }
    }

    /// Removes this search from the last tests of a loop's source, if it is one of them.
    pub fn take_search(
        &self,
        node_loop: &mut NodeLoop,
        string: &Expr,
        options: Option<&Expr>,
    ) -> Option<SearchArguments> {
        let step::Kind::Axis(last) = node_loop.source.steps.last_mut()?.kind.as_mut()? else {
            return None;
        };
        let is_the_same = |argument: usize, wanted: &Expr| {
            self.built.arguments[argument] == *wanted && self.facts.effects(wanted).is_repeatable()
        };
        let arguments_of = |condition: &Condition| {
            let Some(condition::Kind::Test(api::Test {
                lookup: Some(lookup),
                ..
            })) = &condition.kind
            else {
                return None;
            };
            let (text, own) = (
                lookup.parameter as usize,
                lookup.options.map(|it| it as usize),
            );
            let has_the_options = match (own, options) {
                (Some(own), Some(options)) => is_the_same(own, options),
                (own, options) => own.is_none() && options.is_none(),
            };
            (lookup.kind() == LookupKind::MatchesSearch
                && is_the_same(text, string)
                && has_the_options)
                .then_some(SearchArguments { text, options: own })
        };
        let free = last
            .conditions
            .iter()
            .enumerate()
            .rev()
            .take_while(|it| !is_position(it.1));
        let (index, search) = free
            .filter_map(|(index, it)| Some((index, arguments_of(it)?)))
            .next()?;
        last.conditions.remove(index);
        Some(search)
    }
}
