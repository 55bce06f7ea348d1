//! A reader's tests on columns, as predicates on the rows that indexes can decide.
//!
//! The reader applies its tests again, so a predicate may keep too much but never too little.
//! XQuery compares text with a number as doubles, and a date as the instant at which it begins in
//! its own timezone; the predicates are widened to allow for both.

use tamarack_table::{Hint, HintTest, Scalar};
use tamarack_xquery::Result;
use tamarack_xquery::syntax::{Expr, ExprKind, Span};
use tamarack_xquery::value::{Atomic, cast_text};

use super::{TableQuery, template};
use crate::analysis::construct::filter;
use crate::analysis::contains;
use crate::analysis::facts::Facts;
use crate::analysis::types::ItemClass;

/// Up to here, doubles tell all integers apart.
const LARGEST_EXACT_INTEGER: u64 = 1 << 52;

impl TableQuery {
    /// Adds a predicate for the hint to the rows, if an index could decide it. The column must
    /// already have its type.
    pub fn apply_hint(
        &mut self,
        column: usize,
        hint: &Hint,
        errors_as_null: bool,
        may_convert: bool,
    ) -> Result<()> {
        let column = &self.columns[column];
        let Some(scalar) = column.kind.filter(|it| !it.is_list).map(|it| it.scalar) else {
            return Ok(());
        };
        let cast = |text: &String| cast_text(text, scalar.atomic_type());
        let values = hint.values.iter().map(cast).collect::<Result<Vec<_>>>()?;
        let nodes = match column.expr.as_call() {
            // A missing node gives an empty string, which passes none of these tests.
            Some(("string", [nodes]))
                if scalar == Scalar::String
                    && !hint.values.iter().any(String::is_empty)
                    && matches!(
                        hint.test,
                        HintTest::Equal
                            | HintTest::StartsWith
                            | HintTest::EndsWith
                            | HintTest::Contains
                    ) =>
            {
                nodes
            }
            _ => &column.expr,
        };
        let is_nodes = |expr| matches!(self.class_of(expr), ItemClass::Node(_));
        if !is_nodes(&self.rows) || !is_nodes(nodes) || contains(nodes, may_fail) {
            return Ok(());
        }
        let text = match (hint.test, values.as_slice()) {
            (HintTest::NotNull, _) => Some("exists($nodes)"),
            (HintTest::Null, _) => (!errors_as_null).then_some("empty($nodes)"),
            _ if values.iter().any(Atomic::is_nan) => None,
            _ if scalar == Scalar::String && !self.compares_by_code_points() => None,
            (HintTest::Equal, _) if scalar == Scalar::String => Some("$nodes[string(.) = $value]"),
            (HintTest::Equal, _) if scalar != Scalar::Date => Some("$nodes = $value"),
            (test, [value]) => predicate(test, scalar, value),
            _ => None,
        };
        if let Some(text) = text {
            let mut values = values.iter().map(literal).collect::<Result<Vec<_>>>()?;
            let value = match values.len() {
                1 => values.remove(0),
                _ => Expr::new(ExprKind::Sequence(values), Span::default()),
            };
            // A declared conversion may give another type than the column's, and compare otherwise.
            let kind = scalar.atomic_type();
            let text = match may_convert && scalar != Scalar::String && !hint.values.is_empty() {
                true => text.replace(
                    "$nodes",
                    &format!("(data($nodes)[. castable as {kind}] ! {kind}(.))"),
                ),
                false => text.to_owned(),
            };
            let test = template(&text, &[("value", &value), ("nodes", nodes)])?;
            self.rows = filter(self.rows.clone(), test);
        }
        Ok(())
    }

    fn compares_by_code_points(&self) -> bool {
        let module = self.module(Expr::empty(Span::default()));
        Facts::of(&module).compares_by_code_points()
    }
}

/// An error in a predicate would belong to no cell.
fn may_fail(part: &Expr) -> bool {
    !matches!(
        part.kind,
        ExprKind::Path(..)
            | ExprKind::Step(_)
            | ExprKind::Filter { .. }
            | ExprKind::Set(..)
            | ExprKind::Root
            | ExprKind::ContextItem
            | ExprKind::Literal(_)
            | ExprKind::GeneralComparison(..)
            | ExprKind::And(..)
            | ExprKind::Or(..)
    )
}

fn literal(value: &Atomic) -> Result<Expr> {
    let text = match value {
        Atomic::Moment(kind, moment) if Scalar::of(*kind) == Scalar::Date => {
            let mut in_utc = *moment;
            in_utc.timezone = Some(0);
            Atomic::Moment(*kind, in_utc).to_string()
        }
        Atomic::String(text) => return Ok(Expr::string(text.as_str(), Span::default())),
        _ => value.to_string(),
    };
    let constructor = format!("{}($text)", value.atomic_type());
    template(
        &constructor,
        &[("text", &Expr::string(text, Span::default()))],
    )
}

fn predicate(test: HintTest, scalar: Scalar, value: &Atomic) -> Option<&'static str> {
    let is_exact = match value {
        Atomic::Integer(number) => number.unsigned_abs() <= LARGEST_EXACT_INTEGER,
        _ => matches!(scalar, Scalar::Double | Scalar::Timestamp { .. }),
    };
    Some(match (scalar, test) {
        (Scalar::String, HintTest::Less) => "$nodes[string(.) < $value]",
        (Scalar::String, HintTest::LessOrEqual) => "$nodes[string(.) <= $value]",
        (Scalar::String, HintTest::Greater) => "$nodes[string(.) > $value]",
        (Scalar::String, HintTest::GreaterOrEqual) => "$nodes[string(.) >= $value]",
        (Scalar::String, HintTest::StartsWith) => "$nodes[starts-with(., $value)]",
        (Scalar::String, HintTest::EndsWith) => "$nodes[ends-with(., $value)]",
        (Scalar::String, HintTest::Contains) => "$nodes[contains(., $value)]",
        (Scalar::Date, HintTest::Equal) => {
            "exists($nodes[. > $value - xs:dayTimeDuration('P1D')]\
                          [. < $value + xs:dayTimeDuration('P1D')])"
        }
        (Scalar::Date, HintTest::Less) => "$nodes < $value",
        (Scalar::Date, HintTest::LessOrEqual) => "$nodes < $value + xs:dayTimeDuration('P1D')",
        (Scalar::Date, HintTest::Greater) => "$nodes > $value",
        (Scalar::Date, HintTest::GreaterOrEqual) => "$nodes > $value - xs:dayTimeDuration('P1D')",
        // To SQL engines, NaN is greater than every number.
        (Scalar::Double, HintTest::Greater) => "exists($nodes[not(. <= $value)])",
        (Scalar::Double, HintTest::GreaterOrEqual) => "exists($nodes[not(. < $value)])",
        (_, HintTest::Less) if is_exact => "$nodes < $value",
        (_, HintTest::Greater) if is_exact => "$nodes > $value",
        (_, HintTest::Less | HintTest::LessOrEqual) => "$nodes <= $value",
        (_, HintTest::Greater | HintTest::GreaterOrEqual) => "$nodes >= $value",
        _ => return None,
    })
}
