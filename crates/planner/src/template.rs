//! A query with external variables in place of its literals, so that one plan serves all queries that
//! differ only in those.
//!
//! Only literals that an operator would take as arguments anyway are replaced, and the new values and
//! URIs of updates. One that is a position or an option, or stands in a function that a shard may run,
//! is part of the template.

use std::ops::Range;

use tamarack_document::QName;
use tamarack_xquery::syntax::namespaces::{FN, TK, XS};
use tamarack_xquery::syntax::{
    Binding, Clause, Declaration, DeclarationKind, Expr, ExprKind, ItemType, Literal, Module,
    Occurrence, SequenceType, Span, Update,
};
use tamarack_xquery::value::Atomic;
use tamarack_xquery::{Result, parse};

use crate::analysis::construct::variable;
use crate::analysis::focus::focus_use;

/// A query with more literals is a list of data, and its shape is unlikely to come again.
const MOST_LITERALS: usize = 32;

pub struct Template {
    /// The same for two queries just when they have the same template.
    pub key: String,
    pub(crate) module: Module,
    pub literals: Literals,
}

/// A query's own literals, in the order of the text.
#[derive(Clone, Default)]
pub struct Literals(Vec<(Range<usize>, QName, Atomic)>);

impl Literals {
    pub fn values(&self) -> impl Iterator<Item = (&QName, &Atomic)> {
        self.0.iter().map(|(_, name, value)| (name, value))
    }

    /// Where in this query's text an offset lies that refers to another with the same template.
    pub fn offset_from(&self, other: &Literals, offset: usize) -> usize {
        let mut ends = (self.0.iter().zip(&other.0)).map(|(own, other)| (own.0.end, other.0.end));
        let (own, other) = ends.rfind(|(_, end)| *end <= offset).unwrap_or((0, 0));
        own + (offset - other)
    }
}

fn is_string(expr: &Expr) -> bool {
    matches!(expr.kind, ExprKind::Literal(Literal::String(_)))
}

/// For each of the first children, whether a literal there is replaced.
fn replaced_children(expr: &Expr) -> Vec<bool> {
    match &expr.kind {
        ExprKind::GeneralComparison(_, left, right) | ExprKind::ValueComparison(_, left, right) => {
            vec![!focus_use(right).position, !focus_use(left).position]
        }
        ExprKind::Call { name, arguments } => match (name.namespace(), name.local()) {
            (FN, "contains" | "starts-with" | "ends-with")
            | (TK, "search" | "hits" | "matches" | "estimate") => vec![false, true],
            (FN, "doc") | (XS, "date" | "dateTime") | (TK, "put" | "delete") => vec![true],
            (FN, "put") => vec![false, true],
            (TK, "rename") => vec![true, true],
            (FN | XS | TK, _) => Vec::new(),
            (namespace, _) if namespace.starts_with(FN) => Vec::new(),
            _ => arguments.iter().map(is_string).collect(),
        },
        ExprKind::Update(update) if matches!(**update, Update::ReplaceValue { .. }) => {
            vec![false, true]
        }
        ExprKind::Flwor { clauses, .. } => {
            let values = clauses.iter().map_while(|clause| match clause {
                Clause::Let { value, .. } => Some(is_string(value)),
                _ => None,
            });
            values.collect()
        }
        _ => Vec::new(),
    }
}

struct Replacer<'text> {
    text: &'text str,
    literals: Vec<(Range<usize>, QName, Atomic)>,
}

impl Replacer<'_> {
    /// The value of a literal that is just one token of the text. The planner may rely on a string
    /// not being empty.
    fn value_of(&self, expr: &Expr) -> Option<Atomic> {
        let (ExprKind::Literal(literal), Some(token)) =
            (&expr.kind, self.text.get(range_of(expr.span)))
        else {
            return None;
        };
        let is_token = match literal {
            Literal::String(text) => !text.is_empty() && token.starts_with(['"', '\'']),
            Literal::Integer(digits) | Literal::Decimal(digits) | Literal::Double(digits) => {
                digits == token
            }
        };
        let is_next = (self.literals.iter()).all(|(range, ..)| range.end <= expr.span.start);
        literal.value().ok().filter(|_| is_token && is_next)
    }

    fn visit(&mut self, expr: &mut Expr, is_replaced: bool) {
        if let Some(value) = (is_replaced && self.literals.len() < MOST_LITERALS)
            .then(|| self.value_of(expr))
            .flatten()
        {
            let name = QName::new("tk", TK, &format!("literal-{}", self.literals.len()));
            *expr = variable(&name, expr.span);
            return self.literals.push((range_of(expr.span), name, value));
        }
        let mut replaced = replaced_children(expr).into_iter();
        expr.for_each_child_mut(&mut |child| self.visit(child, replaced.next().unwrap_or(false)));
    }
}

fn range_of(span: Span) -> Range<usize> {
    span.start..span.end
}

impl Template {
    /// Gives nothing if the query has no literal to replace.
    pub fn of(text: &str) -> Result<Option<Template>> {
        let (mut module, mut replacer) = (
            parse(text)?,
            Replacer {
                text,
                literals: Vec::new(),
            },
        );
        for declaration in &mut module.prolog {
            if let DeclarationKind::Variable {
                value: Some(value), ..
            } = &mut declaration.kind
            {
                replacer.visit(value, false);
            }
        }
        (module.body.iter_mut()).for_each(|body| replacer.visit(body, false));
        let (mut key, mut done, mut declarations) = (String::new(), 0, Vec::new());
        for (range, name, value) in &replacer.literals {
            let (piece, kind) = (&text[done..range.start], value.atomic_type().local_name());
            key.extend([&piece.len().to_string(), " ", piece, kind, " "]);
            done = range.end;
            let declared = SequenceType::Items(
                ItemType::Atomic(QName::new("xs", XS, kind)),
                Occurrence::One,
            );
            let variable = Binding {
                name: name.clone(),
                declared_type: Some(declared),
            };
            let kind = DeclarationKind::Variable {
                variable,
                private: false,
                external: true,
                value: None,
            };
            declarations.push(Declaration {
                kind,
                span: Span::default(),
            });
        }
        key.extend([" ", &text[done..]]);
        let is_definition = |it: &Declaration| {
            matches!(
                it.kind,
                DeclarationKind::Variable { .. } | DeclarationKind::Function { .. }
            )
        };
        let first = (module.prolog.iter().position(is_definition)).unwrap_or(module.prolog.len());
        module.prolog.splice(first..first, declarations);
        let literals = Literals(replacer.literals);
        Ok((!literals.0.is_empty()).then_some(Template {
            key,
            module,
            literals,
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key(text: &str) -> String {
        Template::of(text).unwrap().unwrap().key
    }

    #[test]
    fn only_the_values_of_literals_may_differ() {
        let first = key("/a[b = 'x'][c > 1][position() < 3]");
        assert_eq!(first, key("/a[b = \"long\"][c > 1000][position() < 3]"));
        for other in [
            "/a[b = 'x'][c > 1][position() < 4]",
            "/a[b = 'x'][c > 1.0][position() < 3]",
            "/a[b = ''][c > 1][position() < 3]",
            "/a[b = 1][c > 1][position() < 3]",
            "/a[b != 'x'][c > 1][position() < 3]",
        ] {
            assert_ne!(first, key(other), "{other}");
        }
    }

    #[test]
    fn offsets_follow_the_lengths_of_literals() {
        let texts = ["/a[b = 'x'][c = 1]/d", "/a[b = 'long'][c = 100]/d"];
        let [first, second] = texts.map(|text| Template::of(text).unwrap().unwrap().literals);
        for part in ["b", "c", "d"] {
            let [from, to] = texts.map(|text| text.find(part).unwrap());
            assert_eq!(second.offset_from(&first, from), to);
        }
    }
}
