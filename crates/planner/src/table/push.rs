//! Having the shards make a table's batches, and finding whether it can be read shard by shard.
//!
//! The rows become a filter and each column a residual, as in a loop over stored nodes. A row then
//! depends on its own document and on the arguments, which are the same for all shards.

use tamarack_document::{Kind, QName};
use tamarack_filter::{Expression, TableColumn, TableShape};
use tamarack_xquery::Result;
use tamarack_xquery::syntax::{Clause, Expr, ExprKind, ItemType, KindTest, Literal, Module, Span};

use super::document_access::may_read;
use super::{TableQuery, row_name};
use crate::analysis::construct::{binary, flwor, integer, variable};
use crate::analysis::contexts::{ExprContext, Usage};
use crate::analysis::facts::{Assumptions, Facts};
use crate::analysis::focus::with_variable_as_focus;
use crate::analysis::is_small_enough;
use crate::analysis::variables::{is_variable, substitute};
use crate::environment::{Environment, assumptions, modules_for};
use crate::fields::Fields;
use crate::link_modules::link;
use crate::operator::{Action, Operator, Start};
use crate::operator_builder::{OperatorBuilder, PlanningContext};
use crate::rewrite::{make_collection_explicit, rewrite};

#[derive(Default)]
pub struct TablePlan {
    /// Set if each row belongs to one shard of a collection, and no other shard bears on whether it
    /// is a row: that collection's name, which is empty for the table's own.
    pub partitioned_by: Option<String>,
    pub pushed: Option<PushedTable>,
}

pub struct PushedTable {
    /// Only its source is used.
    pub operator: Operator,
    /// A query that gives an array of the operator's arguments.
    pub arguments: String,
    pub outputs: Vec<Expression>,
    pub shape: TableShape,
}

fn array(members: Vec<Expr>) -> Expr {
    Expr::new(ExprKind::SquareArray(members), Span::default())
}

/// The `let` clauses that the rewrites have moved in front of an expression, and the expression.
fn after_lets(mut expr: &Expr) -> (Vec<Clause>, &Expr) {
    let mut lets = Vec::new();
    while let ExprKind::Flwor { clauses, result } = &expr.kind
        && clauses.iter().all(|it| matches!(it, Clause::Let { .. }))
    {
        lets.extend(clauses.iter().cloned());
        expr = result;
    }
    (lets, expr)
}

/// Whether the expression is the URI of the row's document, which the indexes have.
fn is_uri(expr: &Expr, row: &QName, kind: Option<Kind>) -> bool {
    let document = match (&expr.kind, expr.as_call()) {
        (_, Some(("document-uri", [document]))) => document,
        (ExprKind::Path(document, step) | ExprKind::SimpleMap(document, step), _)
            if matches!(step.as_call(), Some(("document-uri", []))) =>
        {
            &**document
        }
        _ => return false,
    };
    match document.as_call() {
        Some(("root", [node])) => is_variable(node, row),
        _ => kind == Some(Kind::Document) && is_variable(document, row),
    }
}

/// Links and rewrites the module as for a query, up to pushing down.
fn rewritten(written: &Module, environment: &dyn Environment) -> Result<Option<Module>> {
    let (mut module, mut rules) = (written.clone(), Vec::new());
    link(&mut module, &modules_for(written, environment)?)?;
    if !is_small_enough(&module) || !make_collection_explicit(&mut module, &mut rules) {
        return Ok(None);
    }
    let fields = Fields::for_query(&module, written, environment)?;
    Ok(rewrite(
        &mut module,
        fields.as_ref(),
        &assumptions(environment)?,
        &mut rules,
    )
    .map(|()| module))
}

impl TableQuery {
    /// The columns must have their types. If errors make nulls, no rewrite may skip one.
    pub fn plan(&self, errors_as_null: bool, environment: &dyn Environment) -> Result<TablePlan> {
        let module = self.joined(errors_as_null).filter(is_small_enough);
        let module = module.map(|written| rewritten(&written, environment));
        let plan = match module.transpose()?.flatten() {
            Some(module) => self.plan_of(&module, assumptions(environment)?),
            None => None,
        };
        Ok(plan.unwrap_or_default())
    }

    /// A module whose body is an array of the rows and the columns. Each column stands in a loop,
    /// and perhaps in a `try`, which tell the rewrites how it is evaluated.
    fn joined(&self, errors_as_null: bool) -> Option<Module> {
        let mut members = vec![self.rows.clone()];
        for column in &self.columns {
            let expr = with_variable_as_focus(&column.expr, &row_name())?;
            let expr = match errors_as_null {
                false => expr,
                true => {
                    let (body, catches) = (Box::new(expr), Vec::new());
                    Expr::new(ExprKind::Try { body, catches }, Span::default())
                }
            };
            let once = integer(1, Span::default());
            members.push(binary(ExprKind::SimpleMap, once, expr));
        }
        Some(self.module_with_row(ItemType::Node(KindTest::AnyNode), array(members)))
    }

    fn plan_of(&self, module: &Module, assumed: Assumptions) -> Option<TablePlan> {
        let ExprKind::SquareArray(members) = &module.body.as_ref()?.kind else {
            return None;
        };
        let (lets, rows) = after_lets(&members[0]);
        let planning = PlanningContext::new(Facts::assuming(module, assumed));
        Some(TablePlan {
            partitioned_by: partitioning(&planning, module, &lets, rows),
            pushed: self.push(&planning, module, (lets, rows), &members[1..]),
        })
    }

    fn push(
        &self,
        planning: &PlanningContext,
        module: &Module,
        (lets, rows): (Vec<Clause>, &Expr),
        columns: &[Expr],
    ) -> Option<PushedTable> {
        let mut builder = OperatorBuilder::new(planning, ExprContext::of(Usage::Value));
        let node_loop = builder.source(rows)?;
        let kind = node_loop.source.kind();
        let subject = planning.facts.new_node_variable(kind);
        let (mut outputs, mut shape) = (Vec::new(), TableShape::default());
        for (column, expr) in self.columns.iter().zip(columns) {
            let ExprKind::SimpleMap(_, expr) = &expr.kind else {
                return None;
            };
            let mut expr = match &expr.kind {
                ExprKind::Try { body, catches } if catches.is_empty() => (**body).clone(),
                _ => (**expr).clone(),
            };
            substitute(&mut expr, &row_name(), &variable(&subject, Span::default()));
            let mut output = None;
            if !is_uri(&expr, &subject, kind) {
                output = Some(outputs.len() as u32);
                outputs.push(builder.output(&expr, &subject, Usage::Value)?);
            }
            shape.columns.push(TableColumn {
                r#type: column.kind?.to_string(),
                output,
                keeps_empty: column.keeps_empty,
            });
        }
        let mut built = builder.finish(node_loop, Action::Count);
        built.operator.join = None;
        let arguments = flwor(lets, array(built.arguments));
        Some(PushedTable {
            operator: built.operator,
            arguments: Module::main(module.prolog.clone(), arguments).to_string(),
            outputs,
            shape,
        })
    }
}

/// See [`TablePlan::partitioned_by`].
fn partitioning(
    planning: &PlanningContext,
    module: &Module,
    lets: &[Clause],
    rows: &Expr,
) -> Option<String> {
    let mut builder = OperatorBuilder::new(planning, ExprContext::of(Usage::Value));
    let node_loop = builder.node_loop(rows)?;
    let body = node_loop.body.as_ref().map(|body| body.expr.clone());
    let built = builder.finish(node_loop, Action::Count);
    let Start::Collection(name) = built.operator.source.start else {
        return None;
    };
    let name = match name.map(|argument| &built.arguments[argument].kind) {
        None => String::new(),
        Some(ExprKind::Literal(Literal::String(name))) => name.clone(),
        Some(_) => return None,
    };
    let others = built.arguments.into_iter().chain(body).collect();
    (!may_read(&flwor(lets.to_vec(), array(others)), module)).then_some(name)
}
