//! A map of stored nodes that is only asked for keys is not built. Each question is a lookup of the
//! nodes that have the key.
//!
//! Keys that are text are the same key of a map just when they are equal by code points. The map is
//! the fallback, and is built once there have been so many questions that it is the quicker way.

use foldhash::HashMap;
use tamarack_document::QName;
use tamarack_xquery::syntax::namespaces::MAP;
use tamarack_xquery::syntax::{Clause, DeclarationKind, Expr, ExprKind, Literal, Module};
use tamarack_xquery::value::{AtomicType, Comparison};

use super::Planner;
use super::items::nodes;
use crate::analysis::construct::{binary, flwor, for_clause, variable};
use crate::analysis::contexts::{ExprContext, Usage};
use crate::analysis::facts::Facts;
use crate::analysis::focus::{focus_use, with_variable_as_focus};
use crate::analysis::shapes::{as_loop, is_tuple_wise, starts_at_stored_nodes};
use crate::analysis::variables::{is_variable, mentions};
use crate::analysis::{roots, walk};
use crate::operator::Action;
use crate::rule::Rule;

/// `map:merge(CLAUSES return map:entry(key, value))`.
pub struct NodeMap {
    clauses: Vec<Clause>,
    key: Expr,
    value: Expr,
    /// Whether a key has the values of all its entries, rather than of the first.
    combines: bool,
}

fn as_map_call(expr: &Expr) -> Option<(&str, &[Expr])> {
    match &expr.kind {
        ExprKind::Call { name, arguments }
            if name.namespace() == MAP && !arguments.iter().any(Expr::is_placeholder) =>
        {
            Some((name.local(), arguments))
        }
        _ => None,
    }
}

fn is_text(expr: &Expr, wanted: &str) -> bool {
    matches!(&expr.kind, ExprKind::Literal(Literal::String(text)) if text == wanted)
}

fn as_entry(expr: &Expr) -> Option<(&Expr, &Expr)> {
    match (&expr.kind, as_map_call(expr)) {
        (ExprKind::Map(entries), _) if let [(key, value)] = entries.as_slice() => {
            Some((key, value))
        }
        (_, Some(("entry", [key, value]))) => Some((key, value)),
        _ => None,
    }
}

fn as_node_map(expr: &Expr, facts: &Facts) -> Option<NodeMap> {
    let ("merge", [entries, options @ ..]) = as_map_call(expr)? else {
        return None;
    };
    let combines = match options.first().map(as_entry) {
        None => false,
        Some(Some((name, how)))
            if is_text(name, "duplicates")
                && (is_text(how, "combine") || is_text(how, "use-first")) =>
        {
            is_text(how, "combine")
        }
        Some(_) => return None,
    };
    let (clauses, entry) = match &entries.kind {
        ExprKind::SimpleMap(nodes, entry) | ExprKind::Path(nodes, entry) => {
            let subject = facts.new_node_variable(None);
            (
                vec![for_clause(&subject, (**nodes).clone())],
                with_variable_as_focus(entry, &subject)?,
            )
        }
        ExprKind::Flwor { clauses, result } if clauses.iter().all(is_tuple_wise) => {
            (clauses.clone(), (**result).clone())
        }
        _ => return None,
    };
    let (key, value) = as_entry(&entry)?;
    let known = facts.type_of(key);
    let is_sound = starts_at_stored_nodes(as_loop(&clauses[0], false)?.1)
        && (known.is(AtomicType::String) || known.is_nodes())
        && (combines || facts.type_of(value).is_one)
        && facts.effects(expr).is_repeatable()
        && facts.compares_by_code_points()
        && !focus_use(expr).is_any();
    let key = if known.is_nodes() {
        Expr::call("string", vec![key.clone()], key.span)
    } else {
        key.clone()
    };
    is_sound.then(|| NodeMap {
        clauses,
        key,
        value: value.clone(),
        combines,
    })
}

/// The map's variable and the key, and whether the value is wanted.
fn as_question(expr: &Expr) -> Option<(&QName, &Expr, bool)> {
    let (map, key, wants_value) = match (&expr.kind, as_map_call(expr)) {
        (_, Some((function @ ("contains" | "get"), [map, key]))) => (map, key, function == "get"),
        (
            ExprKind::Lookup {
                base,
                key: Some(key),
            },
            _,
        ) => (&**base, &**key, true),
        (
            ExprKind::DynamicCall {
                function,
                arguments,
            },
            _,
        ) if let [key] = arguments.as_slice() => (&**function, key, true),
        _ => return None,
    };
    match &map.kind {
        ExprKind::Variable(name) if !key.is_placeholder() => Some((name, key, wants_value)),
        _ => None,
    }
}

/// By their variables.
pub fn node_maps(module: &Module, facts: &Facts) -> HashMap<QName, NodeMap> {
    let mut maps = HashMap::default();
    let mut consider = |name: &QName, value: &Expr| {
        maps.extend(as_node_map(value, facts).map(|map| (name.clone(), map)));
    };
    for declaration in &module.prolog {
        if let DeclarationKind::Variable {
            variable,
            external: false,
            value: Some(value),
            ..
        } = &declaration.kind
        {
            consider(&variable.name, value);
        }
    }
    for root in roots(module) {
        walk(root, &mut |part| match &part.kind {
            ExprKind::Flwor { clauses, .. }
                if !clauses.iter().any(|it| matches!(it, Clause::GroupBy(_))) =>
            {
                for clause in clauses {
                    if let Clause::Let { variable, value } = clause {
                        consider(&variable.name, value);
                    }
                }
            }
            _ => {}
        });
    }
    maps.retain(|name, _| {
        let mut other_uses = 0;
        for root in roots(module) {
            walk(root, &mut |part| {
                other_uses += i32::from(is_variable(part, name));
                other_uses -= i32::from(as_question(part).is_some_and(|it| it.0 == name));
            });
        }
        other_uses == 0
    });
    maps
}

impl Planner<'_> {
    pub(super) fn asks_a_node_map(&self, expr: &Expr) -> bool {
        self.node_maps.keys().any(|name| mentions(expr, name))
    }

    pub(super) fn map_lookup(&mut self, expr: &Expr, context: ExprContext) -> Option<Expr> {
        let (name, key, wants_value) =
            as_question(expr).filter(|_| !context.is_in_try && !context.has_xmlns)?;
        let (map, known) = (self.node_maps.get(name)?, self.facts.type_of(key));
        // `?` takes several keys, and other types are other keys.
        let key = (known.is(AtomicType::String) && known.is_one).then(|| key.clone())?;
        let equals = |left, right| ExprKind::GeneralComparison(Comparison::Equal, left, right);
        let test = Clause::Where(binary(equals, map.key.clone(), key));
        let result = if wants_value {
            map.value.clone()
        } else {
            variable(as_loop(&map.clauses[0], false)?.0, expr.span)
        };
        let (found, combines) = (
            flwor([&map.clauses[..], &[test]].concat(), result),
            map.combines,
        );

        let mut builder = self.builder(context);
        let node_loop = builder
            .node_loop(&found)
            .filter(|it| it.source.has_lookup())?;
        builder.stand_for_a_map(wants_value);
        builder.fire(Rule::LookUpMapKey);
        let built = match wants_value {
            true => nodes(builder, node_loop, Usage::Any, self.facts)?,
            false => node_loop
                .body
                .is_none()
                .then(|| builder.finish(node_loop, Action::Exists))?,
        };
        // The operator gives the values of all entries with the key.
        let planned = self.add_operator(built, expr.clone(), context);
        Some(if wants_value && !combines {
            Expr::call("head", vec![planned], expr.span)
        } else {
            planned
        })
    }
}
