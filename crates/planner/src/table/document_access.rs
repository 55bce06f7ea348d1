//! Which stored documents the parts of a table may read.

use tamarack_xquery::functions;
use tamarack_xquery::syntax::namespaces::{FN, XS};
use tamarack_xquery::syntax::{DeclarationKind, Expr, ExprKind, Literal, Module};

use super::TableQuery;
use crate::analysis::variables::free_in;
use crate::analysis::{contains, roots, walk};

/// The function that an expression calls or names, if that may read documents. One that is neither
/// built in nor declared here belongs to an imported module, and may do anything.
fn reads_documents(part: &Expr, module: &Module) -> bool {
    let (called, arity) = match &part.kind {
        ExprKind::Call { name, arguments } => (name, arguments.len()),
        ExprKind::FunctionReference { name, arity } => (name, *arity),
        _ => return false,
    };
    let is_declared = || {
        let mut kinds = module.prolog.iter().map(|declaration| &declaration.kind);
        kinds.any(|kind| matches!(kind, DeclarationKind::Function { name, .. } if name == called))
    };
    match functions::lookup(called, arity) {
        Some(builtin) => builtin.flags.reads_documents || called.is(FN, "function-lookup"),
        None => called.namespace() != XS && !is_declared(),
    }
}

/// Whether an expression of the module's body may read documents, itself or through the prolog.
pub fn may_read(expr: &Expr, module: &Module) -> bool {
    let reads = |expr: &Expr| contains(expr, |part| reads_documents(part, module));
    let calls_prolog_or_tk = |part: &Expr| match &part.kind {
        ExprKind::Call { name, .. } | ExprKind::FunctionReference { name, .. } => {
            ![FN, XS].contains(&name.namespace())
        }
        _ => false,
    };
    let uses_prolog = !free_in(expr).is_empty() || contains(expr, calls_prolog_or_tk);
    let prolog = Module {
        library: None,
        prolog: module.prolog.clone(),
        body: None,
    };
    let has_root = |expr: &Expr| contains(expr, |part| part.kind == ExprKind::Root);
    let is_import = |kind: &DeclarationKind| matches!(kind, DeclarationKind::Import { .. });
    let prolog_reads = roots(&prolog).any(|root| reads(root) || has_root(root))
        || prolog.prolog.iter().any(|it| is_import(&it.kind));
    reads(expr) || (uses_prolog && prolog_reads)
}

impl TableQuery {
    /// Whether a column may read beyond the document of its row.
    pub fn has_lookups(&self) -> bool {
        let module = self.module(self.rows.clone());
        (self.columns.iter()).any(|column| may_read(&column.expr, &module))
    }

    /// The names that the table may use for collections beside its own; nothing if it computes
    /// them.
    pub fn collection_names(&self) -> Option<Vec<String>> {
        let module = self.module(self.rows.clone());
        let mut names = Some(Vec::new());
        let columns = self.columns.iter().map(|column| &column.expr);
        for root in roots(&module).chain(columns) {
            walk(root, &mut |part| {
                let is_extension = matches!(&part.kind, ExprKind::Call { name, arguments }
                    if name.namespace() != FN && functions::lookup(name, arguments.len()).is_some());
                match part.as_call() {
                    _ if is_extension || !reads_documents(part, &module) => {}
                    Some((_, [])) => {}
                    Some((
                        _,
                        [
                            Expr {
                                kind: ExprKind::Literal(Literal::String(name)),
                                ..
                            },
                        ],
                    )) => {
                        let first = name.split('/').next().unwrap_or_default();
                        names
                            .iter_mut()
                            .for_each(|names| names.push(first.to_owned()));
                    }
                    _ => names = None,
                }
            });
        }
        let mut kinds = self.prolog.iter().map(|declaration| &declaration.kind);
        names.filter(|_| !kinds.any(|kind| matches!(kind, DeclarationKind::Import { .. })))
    }
}
