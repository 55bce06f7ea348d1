//! Planning a table: an expression for its rows, and one for each column that has a row as its
//! focus.
//!
//! The parts are parsed apart and joined as trees, so no text of one can change the meaning of
//! another. Any table can be made by running them as ordinary queries. Where the rows are stored
//! nodes, [`push`] has the shards make whole batches instead.

mod document_access;
mod hints;
mod push;
mod typing;

use tamarack_document::QName;
use tamarack_table::{ColumnType, TableDescription};
use tamarack_xquery::syntax::namespaces::TK;
use tamarack_xquery::syntax::{
    Binding, Declaration, DeclarationKind, Expr, ExprKind, ItemType, Module, Occurrence,
    ParseSettings, SequenceType, Span,
};
use tamarack_xquery::{Code, Error, Result, parse};

use super::analysis::construct::{binary, variable};
use super::analysis::focus::focus_use;
use super::analysis::variables::substitute;
pub use push::PushedTable;

#[derive(Clone)]
pub struct TableQuery {
    prolog: Vec<Declaration>,
    rows: Expr,
    pub columns: Vec<ColumnQuery>,
}

#[derive(Clone)]
pub struct ColumnQuery {
    expr: Expr,
    /// Whether it was written as `array { ... }`, which is a list even with no items.
    pub keeps_empty: bool,
    /// Absent until it is declared or inferred.
    pub kind: Option<ColumnType>,
}

/// The variable through which a column's query gets its row.
pub fn row_name() -> QName {
    QName::new("tk", TK, "table-row")
}

fn body_of(module: &mut Module) -> Result<Expr> {
    let body = module.body.take();
    body.ok_or_else(|| Code::XPST0003.error("expected an expression, not a library module"))
}

/// Parses a fixed expression, and substitutes `parts` for its variables in order. Only the last
/// part may safely contain variables of any name.
fn template(text: &str, parts: &[(&str, &Expr)]) -> Result<Expr> {
    let mut expr = body_of(&mut parse(text)?)?;
    for (name, part) in parts {
        substitute(&mut expr, &QName::unqualified(name), part);
    }
    Ok(expr)
}

impl TableQuery {
    /// An error comes with the number of its column, or `None` if it is in the expression for the
    /// rows.
    pub fn parse(table: &TableDescription) -> Result<TableQuery, (Option<usize>, Error)> {
        let rows = ParseSettings::default().parse(&table.rows);
        let (mut module, scope) = rows.map_err(|error| (None, error))?;
        let mut query = TableQuery {
            rows: body_of(&mut module).map_err(|error| (None, error))?,
            prolog: module.prolog,
            columns: Vec::new(),
        };
        for (number, column) in table.columns.iter().enumerate() {
            (scope.clone().parse(&column.expression))
                .and_then(|(module, _)| query.add_column(module, column.kind))
                .map_err(|error| (Some(number), error))?;
        }
        Ok(query)
    }

    fn add_column(&mut self, mut module: Module, kind: Option<ColumnType>) -> Result<()> {
        let expr = body_of(&mut module)?;
        if focus_use(&expr).position {
            let message = "a row has no position; number the rows with \
                           `for $row at $n in ... return map { 'n': $n, 'row': $row }`";
            return Err(expr.span.locate(Code::XPDY0002.error(message)));
        }
        for declaration in module.prolog {
            let is_about_names = matches!(
                declaration.kind,
                DeclarationKind::Namespace { .. } | DeclarationKind::DefaultElementNamespace(_)
            );
            if !is_about_names && !self.prolog.contains(&declaration) {
                let message = "a column declares only namespaces; all else goes before the rows";
                return Err(declaration.span.locate(Code::XPST0003.error(message)));
            }
        }
        let (expr, keeps_empty) = match expr.kind {
            ExprKind::CurlyArray(members) => (*members, true),
            _ => (expr, false),
        };
        self.columns.push(ColumnQuery {
            expr,
            keeps_empty,
            kind,
        });
        Ok(())
    }

    fn module(&self, body: Expr) -> Module {
        Module::main(self.prolog.clone(), body)
    }

    fn module_with_row(&self, row: ItemType, body: Expr) -> Module {
        let mut module = self.module(body);
        module.prolog.push(Declaration {
            kind: DeclarationKind::Variable {
                variable: Binding {
                    declared_type: Some(SequenceType::Items(row, Occurrence::One)),
                    ..Binding::untyped(row_name())
                },
                private: false,
                external: true,
                value: None,
            },
            span: Span::default(),
        });
        module
    }

    /// A query that gives each row in an array. A bare node of a result may be a mere copy.
    pub fn rows_text(&self) -> Result<String> {
        let wrapped = template("$rows ! [.]", &[("rows", &self.rows)])?;
        Ok(self.module(wrapped).to_string())
    }

    /// A query that gives a cell's items, for the row in [`row_name`].
    pub fn column_text(&self, column: usize) -> String {
        let row = variable(&row_name(), Span::default());
        let body = binary(ExprKind::SimpleMap, row, self.columns[column].expr.clone());
        self.module_with_row(ItemType::Any, body).to_string()
    }
}
