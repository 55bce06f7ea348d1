//! The planner: rewrites a query's syntax tree so that the shards do as much of the work as they
//! can.
//!
//! [`link_modules`] copies imported modules into the query. [`rewrite`] brings paths, their tests and
//! their consumers together, and defers the sets of nodes that it cannot follow. [`push`] then walks
//! the tree from the top and replaces each largest expression that shards can answer with an
//! [`Operator`], which [`operator_builder`] builds. A loop that sorts or groups becomes a [`logical`]
//! plan on the way. The replaced expression stays in the tree as the fallback. So the planned query
//! can be printed and run as plain XQuery, and when an operator meets an error, the fallback decides
//! whether the query raises it.
//!
//! This crate runs no query, and knows nothing of the network, the catalog or a lease. It learns
//! about the database only through [`Environment`].

mod analysis;
pub mod doc_uri;
mod environment;
mod field_candidates;
mod fields;
mod link_modules;
mod logical;
mod note;
mod operator;
mod operator_builder;
mod push;
mod reason;
mod rewrite;
mod rule;
mod table;
mod template;

use tamarack_xquery::syntax::{Expr, ExprKind, Module};
use tamarack_xquery::{Code, Program, Result, parse};

pub use environment::Environment;
use environment::{assumptions, modules_for};
pub use field_candidates::field_candidates;
use fields::Fields;
pub use note::Note;
pub use operator::{
    Action, Grouping, Join, MemberKind, NodeSource, Operator, OperatorSummary, PositionBound,
    Positions, SearchArguments, Start, fold_of,
};
pub use operator_builder::append_steps;
pub use rule::RULES;
use rule::Rule;
pub use table::{PushedTable, TableQuery, row_name};
pub use template::{Literals, Template};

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
        Plan::as_written(parse(text)?, environment)
    }

    fn as_written(module: Module, environment: &dyn Environment) -> Result<Plan> {
        Ok(Plan {
            program: modules_for(&module, environment)?.compile(&module)?,
            module,
            operators: Vec::new(),
            rules: Vec::new(),
            notes: Vec::new(),
        })
    }

    pub fn optimized(text: &str, environment: &dyn Environment) -> Result<Plan> {
        Plan::unoptimized(text, environment)?.optimize(&Literals::default(), environment)
    }

    /// The plan for all queries with this template. Their literals must be bound to its variables.
    /// Fails where indexes have been declared, since a field is recognized by its literals too.
    pub fn of_template(template: &Template, environment: &dyn Environment) -> Result<Plan> {
        Plan::as_written(template.module.clone(), environment)?
            .optimize(&template.literals, environment)
    }

    fn optimize(self, literals: &Literals, environment: &dyn Environment) -> Result<Plan> {
        let mut unoptimized = self;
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
        let mut assumed = assumptions(environment)?;
        assumed
            .literals
            .extend(literals.values().map(|(name, _)| name.clone()));
        if assumed.may_convert && !assumed.literals.is_empty() {
            return Err(Code::XPST0008.error("a template cannot use declared indexes"));
        }
        let fields = Fields::for_query(&module, &unoptimized.module, environment)?;
        let rewritten = rewrite::rewrite(&mut module, fields.as_ref(), &assumed, &mut rules);
        if rewritten
            .and_then(|()| rewrite::defer_sets(&mut module, &assumed, &mut rules))
            .is_none()
        {
            return Ok(unoptimized);
        }
        let pushed = push::push_down(&mut module, assumed);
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

    /// A query that gives an array of an operator's arguments, unless they depend on the nodes, the
    /// loops or the calls around it.
    pub fn arguments_of(&self, operator: usize, environment: &dyn Environment) -> Option<Program> {
        let (facts, mut found) = (analysis::facts::Facts::of(&self.module), None);
        for root in analysis::roots(&self.module) {
            analysis::walk(root, &mut |part| match &part.kind {
                ExprKind::Planned {
                    operator: own,
                    arguments,
                    ..
                } if *own == operator => {
                    found = Some(Expr::new(
                        ExprKind::SquareArray(arguments.clone()),
                        part.span,
                    ));
                }
                _ => {}
            });
        }
        let is_closed = |it: &Expr| {
            !analysis::focus::focus_use(it).is_any()
                && !analysis::variables::free_in(it)
                    .into_iter()
                    .any(|it| facts.is_local(it))
        };
        let module = Module::main(self.module.prolog.clone(), found.filter(is_closed)?);
        modules_for(&module, environment)
            .ok()?
            .compile(&module)
            .ok()
    }

    pub fn rules(&self) -> impl Iterator<Item = &'static str> {
        self.rules.iter().map(|rule| rule.name())
    }
}
