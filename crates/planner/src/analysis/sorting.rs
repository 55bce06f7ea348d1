//! How a key is sorted, and whether shards can sort by it apart.

use tamarack_document::QName;
use tamarack_xquery::syntax::{Expr, ExprKind, OrderKey};
use tamarack_xquery::tuples::SortOrder;
use tamarack_xquery::value::{AtomicType, Collation};

use super::contains;
use super::facts::Facts;
use super::types::ItemClass;
use super::variables::{bound_in, free_in};

impl Facts {
    /// With no URI, the default one.
    pub fn collation_named(&self, uri: Option<&str>) -> Option<Collation> {
        uri.map_or(self.collation.clone(), |uri| Collation::from_uri(uri).ok())
    }

    pub fn sort_order(&self, key: &OrderKey) -> Option<SortOrder> {
        Some(SortOrder {
            descending: key.descending,
            empty_greatest: key.empty_greatest.unwrap_or(self.empty_greatest),
            collation: self.collation_named(key.collation.as_deref())?,
        })
    }

    /// The order of a key by which each shard can keep just its first rows.
    pub fn order_of_top(&self, key: &OrderKey, value: &Expr, subject: &QName) -> Option<SortOrder> {
        let order = self.sort_order(key)?;
        (order.collation == Collation::Codepoint && self.is_uniform(value, subject))
            .then_some(order)
    }

    /// Whether a key's values for all nodes are of one type. Numbers of several are converted before
    /// they are sorted, which needs all of the values.
    pub fn is_uniform(&self, key: &Expr, subject: &QName) -> bool {
        let inner = bound_in(key);
        let is_same_for_all = |part: &Expr| {
            !super::focus::focus_use(part).is_any()
                && free_in(part)
                    .into_iter()
                    .all(|name| name != subject && !inner.contains(name))
        };
        let is_uniform = |branch: &Expr| self.is_uniform(branch, subject);
        match &key.kind {
            ExprKind::If {
                condition,
                then,
                otherwise,
            } if is_same_for_all(condition) => {
                return is_uniform(then) && is_uniform(otherwise);
            }
            ExprKind::Switch {
                operand,
                cases,
                default,
            } if is_same_for_all(operand)
                && cases.iter().flat_map(|it| &it.values).all(is_same_for_all) =>
            {
                return cases.iter().all(|case| is_uniform(&case.result)) && is_uniform(default);
            }
            _ => {}
        }
        let has_alternatives = |part: &Expr| match &part.kind {
            ExprKind::Call { name, arguments } => self.function(name, arguments.len()).is_some(),
            ExprKind::Sequence(members) => !members.is_empty(),
            kind => matches!(
                kind,
                ExprKind::If { .. }
                    | ExprKind::Switch { .. }
                    | ExprKind::Typeswitch { .. }
                    | ExprKind::Try { .. }
            ),
        };
        match self.type_of(key).class {
            ItemClass::Atomic(AtomicType::AnyAtomic | AtomicType::Numeric) => {
                !contains(key, has_alternatives)
            }
            class => !matches!(class, ItemClass::Mixed | ItemClass::Unknown),
        }
    }
}
