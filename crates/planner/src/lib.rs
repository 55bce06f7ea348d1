//! The planner: rewrites a query's syntax tree so that the shards do as much of the work as they
//! can.
//!
//! Planning has three stages. [`link_modules`] copies imported modules into the query. [`rewrite`]
//! brings paths, their tests and their consumers together. [`push`] then walks the tree from the
//! top and replaces each largest expression that shards can answer with an [`Operator`], which
//! [`operator_builder`] builds. The replaced expression stays in the tree as the operator's
//! fallback. So the planned query can be printed and run as plain XQuery, and when an operator
//! meets an error, the fallback decides whether the query raises it.
//!
//! This crate runs no query, and knows nothing of the network, the catalog or a lease. It learns
//! about the database only through [`Environment`].

mod analysis;
pub mod doc_uri;
mod environment;
mod field_candidates;
mod fields;
mod link_modules;
mod note;
mod operator;
mod operator_builder;
mod push;
mod reason;
mod rewrite;
mod rule;
mod table;

use tamarack_xquery::syntax::Module;
use tamarack_xquery::{Program, Result, parse};

pub use environment::Environment;
use environment::modules_for;
pub use field_candidates::field_candidates;
use fields::Fields;
pub use note::Note;
pub use operator::{
    Action, Join, NodeSource, Operator, OperatorSummary, PositionBound, Positions, SearchArguments,
    SortOrder, Start, fold_of,
};
pub use rule::RULES;
use rule::Rule;
pub use table::{PushedTable, TableQuery, row_name};

pub struct Plan {
    pub module: Module,
    pub program: Program,
    pub operators: Vec<Operator>,
    rules: Vec<Rule>,
    /// Why tests outside any operator use no index.
    pub notes: Vec<Note>,
}

impl Plan {
    /// The query as it is written: the reference for every other plan.
    pub fn unoptimized(text: &str, environment: &dyn Environment) -> Result<Plan> {
        let module = parse(text)?;
        Ok(Plan {
            program: modules_for(&module, environment)?.compile(&module)?,
            module,
            operators: Vec::new(),
            rules: Vec::new(),
            notes: Vec::new(),
        })
    }

    pub fn optimized(text: &str, environment: &dyn Environment) -> Result<Plan> {
        let mut unoptimized = Plan::unoptimized(text, environment)?;
        if !analysis::is_small_enough(&unoptimized.module) {
            unoptimized.notes.push(reason::too_large());
            return Ok(unoptimized);
        }
        let mut module = unoptimized.module.clone();
        let modules = modules_for(&module, environment)?;
        let mut rules =
            Vec::from_iter(link_modules::link(&mut module, &modules)?.then_some(Rule::LinkModules));
        if !analysis::is_small_enough(&module)
            || !rewrite::make_collection_explicit(&mut module, &mut rules)
        {
            return Ok(unoptimized);
        }
        let fields = Fields::for_query(&module, &unoptimized.module, environment)?;
        let may_convert = environment.has_specifications()?;
        let are_current = environment.shards_are_current()?;
        if rewrite::rewrite(
            &mut module,
            fields.as_ref(),
            [may_convert, are_current],
            &mut rules,
        )
        .is_none()
        {
            return Ok(unoptimized);
        }
        let pushed = push::push_down(&mut module, may_convert, are_current);
        if pushed.operators.is_empty() {
            unoptimized.notes = pushed.notes;
            return Ok(unoptimized);
        }
        rules.extend(pushed.rules);
        rules.sort();
        rules.dedup();
        // Inlining can nest a tree deeper than the compiler takes, and nothing else can fail here.
        let program = match modules.compile(&module) {
            Ok(program) => program,
            Err(error) => {
                debug_assert!(!error.is_catchable(), "{error} in the plan {module}");
                unoptimized.notes.push(reason::too_large());
                return Ok(unoptimized);
            }
        };
        Ok(Plan {
            module,
            program,
            operators: pushed.operators,
            rules,
            notes: pushed.notes,
        })
    }

    pub fn rules(&self) -> impl Iterator<Item = &'static str> {
        self.rules.iter().map(|rule| rule.name())
    }
}
