//! `fn:sort` of nodes as a scan and the keys of an `order by`.
//!
//! The function compares sequences item by item. That is the order of several keys if each but the
//! last has exactly one item. Where one has not, the key fails, and the call itself is evaluated.

use tamarack_xquery::syntax::{Expr, ExprKind, OrderKey};
use tamarack_xquery::value::AtomicType;

use super::Scan;
use crate::analysis::construct::variable;
use crate::analysis::facts::Facts;
use crate::analysis::functions::applied;
use crate::analysis::shapes::is_empty;
use crate::analysis::types::ItemClass;
use crate::analysis::variables::substitute;

pub fn as_sort(expr: &Expr, facts: &Facts) -> Option<(Scan, Vec<OrderKey>)> {
    let (nodes, function) = match expr.as_call()? {
        ("sort", [nodes]) => (nodes, None),
        ("sort", [nodes, collation, function @ ..]) if is_empty(collation) => {
            (nodes, function.first())
        }
        _ => return None,
    };
    let ItemClass::Node(kind) = facts.type_of(nodes).class else {
        return None;
    };
    let subject = facts.new_node_variable(kind);
    let mut key = variable(&subject, expr.span);
    if let Some(function) = function {
        let (parameters, body) = applied(function, vec![key], facts)?;
        key = body;
        (parameters.iter()).for_each(|(name, value)| substitute(&mut key, name, value));
    }
    let values = match key.kind {
        ExprKind::Sequence(members) => members,
        _ => vec![key],
    };
    let last = values.len().checked_sub(1)?;
    let key = |(index, value): (usize, Expr)| {
        let known = facts.type_of(&value);
        let is_never_converted = known.is(AtomicType::Numeric)
            || known.is(AtomicType::String)
            || !facts.assumed.may_convert;
        let is_sound = is_never_converted
            && facts.is_uniform(&value, &subject)
            && facts.effects(&value).is_repeatable();
        let span = value.span;
        let value = match index == last || known.is_one && known.is_atomic() {
            true => value,
            false => Expr::call(
                "exactly-one",
                vec![Expr::call("data", vec![value], span)],
                span,
            ),
        };
        is_sound.then_some(OrderKey {
            value,
            descending: false,
            empty_greatest: Some(false),
            collation: None,
        })
    };
    let keys = values
        .into_iter()
        .enumerate()
        .map(key)
        .collect::<Option<_>>()?;
    Some((Scan::new(subject, nodes.clone()), keys))
}
