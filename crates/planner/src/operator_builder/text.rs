//! `contains text` and `tk:matches` as lookups in the word index.
//!
//! The shard makes the lookup from the search and the values of its operands. Whatever the index
//! leaves open, such as the order of a phrase's words, the expression decides for the nodes left.

use tamarack_document::{Kind, QName};
use tamarack_filter::{self as api, Condition, LookupKind};
use tamarack_xquery::fulltext::{FullText, WordQuery};
use tamarack_xquery::search::SearchString;
use tamarack_xquery::syntax::{Expr, ExprKind, Literal, Selection};
use tamarack_xquery::value::{Atomic, Item, Sequence};

use super::OperatorBuilder;
use super::condition::{all, any, exists_where, not, test};
use super::residual::{column_variable, node_variable, parameter_variable};
use crate::analysis::construct::{take, tk_call, variable};
use crate::analysis::shapes::as_tk_call;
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
        Selection::Not(inner) => has_positions(inner),
        Selection::Words(_) => false,
        Selection::MildNot(..) | Selection::Filtered(..) => true,
    }
}

fn lookup(kind: LookupKind, parameter: usize) -> Option<api::Lookup> {
    Some(api::Lookup {
        kind: kind.into(),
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
        self.fallible_tests += usize::from(!cannot_fail(selection));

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
        };
        let kind = match word_query.is_exact() {
            true => LookupKind::ContainsWords,
            false => LookupKind::ContainsText,
        };
        Some(test(expression, lookup(kind, 0)))
    }

    pub(super) fn search_test(&mut self, whole: &Expr, subject: &QName) -> Option<Condition> {
        let (function, kind, nodes, string) = match as_tk_call(whole)? {
            (name @ "matches", [nodes, string]) => (name, LookupKind::MatchesSearch, nodes, string),
            (name @ "may-match", [nodes, string]) => {
                (name, LookupKind::MayMatchSearch, nodes, string)
            }
            _ => return None,
        };
        let steps = self.relative_path(nodes, subject)?;
        // An invalid search string is an error even where a path gives no node.
        if !self.can_be_argument(string) || (self.context.is_in_try && !steps.steps.is_empty()) {
            return None;
        }
        let is_exact = kind == LookupKind::MayMatchSearch
            || matches!(&string.kind, ExprKind::Literal(Literal::String(text))
                if SearchString::parse(text).is_ok_and(|search| search.word_query().is_exact()));
        self.note_index(whole, "words", is_exact);
        self.fire(Rule::LookUpSearch);
        self.fallible_tests += 1;

        let (parameter, span) = (self.argument(string.clone()), whole.span);
        let arguments = vec![node_variable(span), parameter_variable(parameter, span)];
        let expression = api::Expression {
            text: self.module_text(tk_call(function, arguments, span)),
            columns: Vec::new(),
            reads_node: true,
        };
        Some(exists_where(
            steps,
            test(expression, lookup(kind, parameter)),
        ))
    }
}
