//! `tk:values` over stored nodes becomes a grouping, which the shards count:
//!
//! ```text
//! tk:counted-values(for $item in ITEMS[starts-with(string(.), string($options?prefix))]
//!                   group by $value := string($item)
//!                   return ($value, count($item)), $options)
//! ```
//!
//! Both functions apply the options to the same tally, so the prefix here only saves work.
//!
//! Buckets take converted values. If there may be both, the groups have the converted value as a
//! second key, and `tk:counted-conversions` gets it between the text and the count.

use tamarack_document::QName;
use tamarack_xquery::syntax::{Binding, Clause, Expr, ExprKind, GroupKey, Literal};
use tamarack_xquery::value::AtomicType;

use crate::analysis::construct::{
    filter, flwor, for_clause, let_clause, tk_call, type_test, variable,
};
use crate::analysis::contexts::ExprContext;
use crate::analysis::facts::Facts;
use crate::analysis::shapes::{as_tk_call, starts_at_stored_nodes};
use crate::analysis::types::{ItemClass, one, zero_or_more};

const CODE_POINTS: &str = "http://www.w3.org/2005/xpath-functions/collation/codepoint";

pub fn rewrite(expr: &mut Expr, context: ExprContext, facts: &Facts) -> bool {
    let span = expr.span;
    let (mut items, options) = match as_tk_call(expr) {
        Some(("values", [items, options @ ..]))
            if starts_at_stored_nodes(items) && !context.is_in_try =>
        {
            let none = Expr::new(ExprKind::Map(Vec::new()), span);
            (items.clone(), options.first().cloned().unwrap_or(none))
        }
        _ => return false,
    };
    let string = |value| Expr::call("string", vec![value], span);
    let name = facts.new_variable("options", facts.type_of(&options));
    if may_have(&options, "prefix") && facts.compares_by_code_points() {
        let prefix = ExprKind::Lookup {
            base: Box::new(variable(&name, span)),
            key: Some(Box::new(Expr::string("prefix", span))),
        };
        let arguments = [ExprKind::ContextItem, prefix].map(|part| string(Expr::new(part, span)));
        items = filter(items, Expr::call("starts-with", arguments.into(), span));
    }
    let item = facts.new_variable("item", one(facts.type_of(&items).class));
    let value = facts.new_variable("value", one(ItemClass::Atomic(AtomicType::String)));
    let key = |name: &QName, value| GroupKey {
        variable: Binding::untyped(name.clone()),
        value: Some(value),
        collation: (!facts.compares_by_code_points()).then(|| CODE_POINTS.to_owned()),
    };
    let mut keys = vec![key(&value, string(variable(&item, span)))];
    let (mut row, mut function) = (vec![variable(&value, span)], "counted-values");
    if facts.assumed.may_convert && may_have(&options, "buckets") {
        let converted = facts.new_variable("converted", zero_or_more(ItemClass::Unknown));
        keys.push(key(&converted, untyped_value(variable(&item, span))));
        let either = vec![variable(&converted, span), variable(&value, span)];
        let either = Expr::new(ExprKind::Sequence(either), span);
        row.push(Expr::call("head", vec![either], span));
        function = "counted-conversions";
    }
    row.push(Expr::call("count", vec![variable(&item, span)], span));
    let rows = flwor(
        vec![for_clause(&item, items), Clause::GroupBy(keys)],
        Expr::new(ExprKind::Sequence(row), span),
    );
    let counted = tk_call(function, vec![rows, variable(&name, span)], span);
    *expr = flwor(vec![let_clause(&name, options)], counted);
    true
}

/// `data(ITEM)[. instance of xs:untypedAtomic]`. As a key, converted text stands for its value.
fn untyped_value(item: Expr) -> Expr {
    let span = item.span;
    let test = type_test(Expr::new(ExprKind::ContextItem, span), "untypedAtomic");
    filter(Expr::call("data", vec![item], span), test)
}

fn may_have(options: &Expr, option: &str) -> bool {
    let is_other = |(key, _): &(Expr, Expr)| matches!(&key.kind, ExprKind::Literal(Literal::String(name)) if name != option);
    !matches!(&options.kind, ExprKind::Map(entries) if entries.iter().all(is_other))
}
