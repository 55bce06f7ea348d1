//! The planner: from a query's syntax tree to a tree in which the shards do what they can.
//!
//! Planning has three stages. [`rewrite`] brings paths, their tests and their consumers together.
//! [`push`] then walks the tree from the top and replaces each largest expression that shards can
//! answer with an [`Operator`], which a [`draft`] builds. What it replaces stays in the tree as the
//! operator's fallback, so the planned query can be printed and run as plain XQuery, and whenever
//! an operator meets an error it can leave to the fallback the question of whether the query does.

mod analysis;
mod draft;
mod fields;
mod link;
mod notes;
mod operator;
mod push;
mod rewrite;
mod rule;
mod table;

use tamarack_proto::v1::PlanNote;
use tamarack_specification::Modules;
use tamarack_xquery::syntax::Module;
use tamarack_xquery::{Program, Result, parse};

use crate::catalog::State;
use crate::declared::modules_of;
use fields::Fields;
pub(crate) use fields::field_candidates;
pub(crate) use operator::{
    Action, Bound, Join, Operator, Positions, SortOrder, Source, Start, Summary, fold_of,
};
pub use rule::RULES;
use rule::Rule;
pub(crate) use table::{PushedTable, TableQuery, row_name};

/// What a plan may depend on besides its query.
pub(crate) trait Surroundings {
    /// The same throughout one query. It is asked for only if it is needed.
    fn catalog(&self) -> Result<&State>;

    fn default_collection(&self) -> &str;
}

fn modules_for(module: &Module, surroundings: &dyn Surroundings) -> Result<Modules> {
    Ok(match Modules::imports(module).next() {
        Some(_) => modules_of(&surroundings.catalog()?.modules),
        None => Modules::default(),
    })
}

pub(crate) struct Plan {
    pub module: Module,
    pub program: Program,
    pub operators: Vec<Operator>,
    rules: Vec<Rule>,
    /// Why tests outside any operator use no index.
    pub notes: Vec<PlanNote>,
}

impl Plan {
    /// The query as it is written: the reference for every other plan.
    pub fn literal(text: &str, surroundings: &dyn Surroundings) -> Result<Plan> {
        let module = parse(text)?;
        Ok(Plan {
            program: modules_for(&module, surroundings)?.compile(&module)?,
            module,
            operators: Vec::new(),
            rules: Vec::new(),
            notes: Vec::new(),
        })
    }

    pub fn optimized(text: &str, surroundings: &dyn Surroundings) -> Result<Plan> {
        let mut literal = Plan::literal(text, surroundings)?;
        if !analysis::is_small_enough(&literal.module) {
            literal.notes.push(notes::too_large());
            return Ok(literal);
        }
        let mut module = literal.module.clone();
        let modules = modules_for(&module, surroundings)?;
        let mut rules =
            Vec::from_iter(link::link(&mut module, &modules)?.then_some(Rule::LinkModules));
        if !analysis::is_small_enough(&module) || !rewrite::name_origins(&mut module, &mut rules) {
            return Ok(literal);
        }
        let fields = Fields::for_query(&module, &literal.module, surroundings)?;
        let may_convert = may_convert(surroundings)?;
        if rewrite::rewrite(&mut module, fields.as_ref(), may_convert, &mut rules).is_none() {
            return Ok(literal);
        }
        let pushed = push::push_down(&mut module, may_convert);
        if pushed.operators.is_empty() {
            literal.notes = pushed.notes;
            return Ok(literal);
        }
        rules.extend(pushed.rules);
        rules.sort();
        rules.dedup();
        // Inlining can nest a tree deeper than the compiler takes, and nothing else can fail here.
        let program = match modules.compile(&module) {
            Ok(program) => program,
            Err(error) => {
                debug_assert!(!error.is_catchable(), "{error} in the plan {module}");
                literal.notes.push(notes::too_large());
                return Ok(literal);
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

/// Whether any stored text may have a declared conversion.
fn may_convert(surroundings: &dyn Surroundings) -> Result<bool> {
    let mut collections = surroundings.catalog()?.collections.iter();
    Ok(collections.any(|it| it.declared.as_ref().is_some_and(|it| it.current.is_some())))
}
