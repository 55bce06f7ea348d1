//! The types of columns that declare none. They are decided once for a table, before any shard
//! makes a row: from the expression's static type if that suffices, and otherwise from the values
//! in the first rows.

use tamarack_table::{ColumnType, Scalar};
use tamarack_xquery::Result;
use tamarack_xquery::syntax::namespaces::XS;
use tamarack_xquery::syntax::{Expr, ExprKind};
use tamarack_xquery::value::AtomicType;

use super::{ColumnQuery, TableQuery, template};
use crate::analysis::facts::Facts;
use crate::analysis::types::ItemClass;
use crate::analysis::variables::make_unique;

impl TableQuery {
    /// The static type of an expression that is evaluated in the table's prolog.
    pub(super) fn class_of(&self, expr: &Expr) -> ItemClass {
        let mut module = self.module(expr.clone());
        match (make_unique(&mut module), &module.body) {
            (Some(()), Some(body)) => Facts::of(&module).type_of(body).class,
            _ => ItemClass::Unknown,
        }
    }

    /// Types the columns whose static types suffice, and gives the numbers of those that are left.
    pub fn infer_types(&mut self) -> Vec<usize> {
        let mut left = Vec::new();
        for number in 0..self.columns.len() {
            if self.columns[number].kind.is_some() {
                continue;
            }
            match self.class_of(&self.columns[number].expr) {
                ItemClass::Atomic(AtomicType::AnyAtomic | AtomicType::Numeric)
                | ItemClass::Mixed
                | ItemClass::Unknown => left.push(number),
                ItemClass::Atomic(kind) => self.columns[number].take_type(Scalar::of(kind), false),
                ItemClass::Node(_) | ItemClass::Nothing => {
                    self.columns[number].take_type(Scalar::String, false)
                }
            }
        }
        left
    }

    /// A table of the same rows, in which each of these columns has the names of its values' types.
    pub fn probe(&self, columns: &[usize]) -> Result<TableQuery> {
        let tests = Scalar::TYPED
            .map(|(kind, scalar)| format!("if (. instance of {kind}) then '{scalar}' else "));
        let text = format!("data($column) ! ({}'string')", tests.concat());
        let probe = |&number: &usize| {
            Ok(ColumnQuery {
                expr: template(&text, &[("column", &self.columns[number].expr)])?,
                keeps_empty: false,
                kind: Some(ColumnType {
                    scalar: Scalar::String,
                    is_list: true,
                }),
            })
        };
        Ok(TableQuery {
            columns: columns.iter().map(probe).collect::<Result<_>>()?,
            ..self.clone()
        })
    }

    /// `found` is a type that fits all values of the first rows, and `has_several` tells whether
    /// some row had more than one.
    pub fn set_sampled_type(&mut self, column: usize, found: Option<Scalar>, has_several: bool) {
        let otherwise = match self.class_of(&self.columns[column].expr) {
            ItemClass::Atomic(AtomicType::Numeric) => Scalar::Double,
            _ => Scalar::String,
        };
        self.columns[column].take_type(found.unwrap_or(otherwise), has_several);
    }

    /// Drops the casts of nodes that their columns' types make anyway. What is left is often a bare
    /// path, which needs no evaluation and which an index can test.
    pub fn drop_casts(&mut self) {
        for number in 0..self.columns.len() {
            let column = &self.columns[number];
            let nodes = column
                .kind
                .and_then(|kind| cast_operand(&column.expr, kind));
            let is_nodes = |nodes: &&Expr| matches!(self.class_of(nodes), ItemClass::Node(_));
            if let Some(nodes) = nodes.filter(is_nodes).cloned() {
                self.columns[number].expr = nodes;
            }
        }
    }
}

impl ColumnQuery {
    fn take_type(&mut self, scalar: Scalar, has_several: bool) {
        let is_list = self.keeps_empty || has_several;
        self.kind = Some(ColumnType { scalar, is_list });
    }
}

fn cast_operand(expr: &Expr, kind: ColumnType) -> Option<&Expr> {
    let target = kind.scalar.atomic_type();
    fn constructed_from(expr: &Expr, target: AtomicType) -> Option<&Expr> {
        match &expr.kind {
            ExprKind::Call { name, arguments } if name.is(XS, target.local_name()) => {
                arguments.first().filter(|_| arguments.len() == 1)
            }
            _ => None,
        }
    }
    let is_item = |expr: &Expr| expr.kind == ExprKind::ContextItem;
    let casts_item = |step: &Expr| match step.as_call() {
        Some(("string", operand)) => target == AtomicType::String && operand.iter().all(is_item),
        Some(("data", operand)) => operand.iter().all(is_item),
        _ => constructed_from(step, target).is_some_and(is_item),
    };
    match (&expr.kind, expr.as_call()) {
        (ExprKind::Path(nodes, step) | ExprKind::SimpleMap(nodes, step), _) => {
            casts_item(step).then_some(nodes)
        }
        (_, Some(("data", [nodes]))) => Some(nodes),
        // A cast refuses several values, as only a column that is no list does.
        _ => constructed_from(expr, target).filter(|_| !kind.is_list),
    }
}
