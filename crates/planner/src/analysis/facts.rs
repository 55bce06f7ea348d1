//! What is known of a whole module: its settings, its functions, and the values of its variables.

use std::cell::{Cell, RefCell};

use foldhash::HashMap;
use tamarack_document::{Kind, QName};
use tamarack_xquery::functions::{self, ItemKind};
use tamarack_xquery::syntax::namespaces::{FN, TK, XS};
use tamarack_xquery::syntax::{
    Binding, Clause, Declaration, DeclarationKind, Expr, ExprKind, Function, Literal, Module,
    Namespaces,
};
use tamarack_xquery::value::{AtomicType, Collation};

use super::focus::focus_use;
use super::types::{ItemClass, StaticType, one, zero_or_more};
use super::variables::{bound_by_clause, free_in};
use super::{contains, roots, walk};

const MOST_INFERENCE_ROUNDS: usize = 5;

/// What evaluating an expression may involve, in the functions that it calls too.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Effects {
    /// Reads documents or the clock.
    pub reads_outside: bool,
    /// Tracing, or results that hold only within one evaluation.
    pub has_effect: bool,
    /// Makes pending updates, if only for a copy, or a function that does. Implies `has_effect`.
    pub updates: bool,
    /// Reads the version of a stored document.
    pub reads_versions: bool,
    /// Calls `fn:error`.
    pub raises: bool,
    pub constructs: bool,
    /// Makes maps, arrays or functions.
    pub makes_functions: bool,
    /// Depends on the prefixes in scope.
    pub resolves_prefixes: bool,
    /// Calls a declared function that uses a global variable.
    pub reads_globals: bool,
    pub calls_unknown: bool,
}

impl Effects {
    fn of_updates(updates: bool) -> Effects {
        Effects {
            updates,
            has_effect: updates,
            ..Effects::default()
        }
    }

    fn add(&mut self, other: Effects) {
        self.reads_outside |= other.reads_outside;
        self.has_effect |= other.has_effect;
        self.updates |= other.updates;
        self.reads_versions |= other.reads_versions;
        self.raises |= other.raises;
        self.constructs |= other.constructs;
        self.makes_functions |= other.makes_functions;
        self.resolves_prefixes |= other.resolves_prefixes;
        self.reads_globals |= other.reads_globals;
        self.calls_unknown |= other.calls_unknown;
    }

    /// Whether a shard can evaluate an expression with these effects.
    pub fn can_run_on_shard(self) -> bool {
        !(self.reads_outside || self.reads_versions || self.has_effect || self.reads_globals)
    }

    /// Whether evaluating the expression twice gives identical items.
    pub fn is_repeatable(self) -> bool {
        !(self.constructs || self.has_effect || self.calls_unknown)
    }
}

#[derive(Clone, Copy)]
pub struct VariableFacts {
    pub value: StaticType,
    /// Whether it can have several values in one run of the query.
    pub varies: bool,
}

/// What holds of the database and of the query's variables, and cannot be seen in the query.
#[derive(Clone)]
pub struct Assumptions {
    /// Whether any stored text may have a declared conversion. Only the catalog can rule that out.
    pub may_convert: bool,
    /// Whether every shard knows the lookups and requests that release 0.1 lacks.
    pub shards_are_current: bool,
    /// The variables of a template. Each has one value, which is no empty string.
    pub literals: Vec<QName>,
}

/// The results of analyzing a module. They must be computed again after a rewrite.
pub struct Facts {
    pub namespaces: Namespaces,
    /// The declarations that a residual needs in its own prolog.
    pub settings: Vec<Declaration>,
    /// The default collation. Absent if its URI is relative.
    pub collation: Option<Collation>,
    pub empty_greatest: bool,
    pub has_base_uri: bool,
    pub assumed: Assumptions,
    /// With a `try` anywhere, any function may be called from within it.
    pub has_try: bool,
    globals: Vec<QName>,
    functions: HashMap<(QName, usize), (Function, Effects)>,
    /// What is known of the results of functions that declare no type.
    results: HashMap<(QName, usize), ItemClass>,
    variables: RefCell<HashMap<QName, VariableFacts>>,
    variables_made: Cell<usize>,
}

impl Facts {
    /// Assumes nothing.
    pub fn of(module: &Module) -> Facts {
        let assumed = Assumptions {
            may_convert: true,
            shards_are_current: false,
            literals: Vec::new(),
        };
        Facts::assuming(module, assumed)
    }

    pub fn assuming(module: &Module, assumed: Assumptions) -> Facts {
        let mut facts = Facts {
            namespaces: Namespaces::of_module(module),
            settings: Vec::new(),
            collation: Some(Collation::Codepoint),
            empty_greatest: false,
            has_base_uri: false,
            assumed,
            globals: Vec::new(),
            has_try: roots(module)
                .any(|root| contains(root, |part| matches!(part.kind, ExprKind::Try { .. }))),
            functions: HashMap::default(),
            results: HashMap::default(),
            variables: RefCell::default(),
            variables_made: Cell::new(0),
        };
        module
            .prolog
            .iter()
            .for_each(|declaration| facts.declare(declaration));
        facts.propagate_effects();
        facts.infer_types(module);
        facts
    }

    /// Infers the types of variables, and of functions that declare none, by iterating to a fixed
    /// point from the empty type. A fixed point is sound by induction on the depth of calls. If
    /// none is soon reached, the result types stay unknown.
    fn infer_types(&mut self, module: &Module) {
        let untyped = self
            .functions
            .iter()
            .filter(|(_, (function, _))| function.result_type.is_none());
        self.results = untyped
            .map(|(key, _)| (key.clone(), ItemClass::Nothing))
            .collect();
        for _ in 0..MOST_INFERENCE_ROUNDS {
            roots(module).for_each(|root| self.record_variables(root));
            let inferred = |key: &(QName, usize)| {
                (key.clone(), self.type_of(&self.functions[key].0.body).class)
            };
            let results = self.results.keys().map(inferred).collect();
            if self.results == results {
                return;
            }
            self.results = results;
        }
        self.results.clear();
        roots(module).for_each(|root| self.record_variables(root));
    }

    pub fn result_of(&self, name: &QName, arity: usize) -> StaticType {
        match self.results.get(&(name.clone(), arity)) {
            Some(class) => zero_or_more(*class),
            None => StaticType::declared(
                self.function(name, arity)
                    .and_then(|function| function.result_type.as_ref()),
            ),
        }
    }

    fn declare(&mut self, declaration: &Declaration) {
        match &declaration.kind {
            DeclarationKind::Function { name, function, .. } => {
                function
                    .parameters
                    .iter()
                    .for_each(|parameter| self.record_parameter_type(parameter));
                let known = (function.clone(), Effects::default());
                self.functions
                    .insert((name.clone(), function.parameters.len()), known);
                return;
            }
            DeclarationKind::Variable {
                variable,
                external,
                value,
                ..
            } => {
                // Clients give atomic values only.
                let given = value
                    .as_ref()
                    .map_or(zero_or_more(ItemClass::Nothing), |value| {
                        self.type_of(value)
                    });
                let value = match (&variable.declared_type, external) {
                    (None, true) if given.is_atomic() => {
                        zero_or_more(ItemClass::Atomic(AtomicType::AnyAtomic))
                    }
                    (None, false) => given,
                    (declared, _) => StaticType::declared(declared.as_ref()),
                };
                self.globals.push(variable.name.clone());
                return self.set(&variable.name, value, false);
            }
            DeclarationKind::Import { .. }
            | DeclarationKind::Revalidation
            | DeclarationKind::ContextItem { .. }
            | DeclarationKind::Option { .. } => return,
            DeclarationKind::DefaultCollation(uri) => {
                self.collation = Collation::from_uri(uri).ok()
            }
            DeclarationKind::EmptyOrder { greatest } => self.empty_greatest = *greatest,
            DeclarationKind::BaseUri(_) => self.has_base_uri = true,
            _ => {}
        }
        self.settings.push(declaration.clone());
    }

    /// Functions may call each other, so effects spread until nothing changes.
    fn propagate_effects(&mut self) {
        let keys: Vec<_> = self.functions.keys().cloned().collect();
        let mut has_changed = true;
        while std::mem::take(&mut has_changed) {
            for key in &keys {
                let (function, known) = &self.functions[key];
                let mut effects = self.effects(&function.body);
                effects.add(Effects::of_updates(function.updating == Some(true)));
                let is_parameter = |name: &&QName| {
                    function
                        .parameters
                        .iter()
                        .any(|parameter| parameter.name == **name)
                };
                effects.reads_globals |= !free_in(&function.body).iter().all(is_parameter);
                has_changed |= effects != *known;
                self.functions
                    .entry(key.clone())
                    .and_modify(|(_, known)| *known = effects);
            }
        }
    }

    pub fn compares_by_code_points(&self) -> bool {
        matches!(self.collation, Some(Collation::Codepoint))
    }

    pub fn function(&self, name: &QName, arity: usize) -> Option<&Function> {
        if self.functions.is_empty() {
            return None;
        }
        self.functions
            .get(&(name.clone(), arity))
            .map(|(function, _)| function)
    }

    pub fn is_local(&self, name: &QName) -> bool {
        !self.globals.contains(name)
    }

    /// Whether the expression is a literal, or stands for one.
    pub fn is_literal(&self, expr: &Expr) -> bool {
        match &expr.kind {
            ExprKind::Variable(name) => self.assumed.literals.contains(name),
            kind => matches!(kind, ExprKind::Literal(_)),
        }
    }

    pub fn is_nonempty_string(&self, expr: &Expr) -> bool {
        let is_empty =
            matches!(&expr.kind, ExprKind::Literal(Literal::String(text)) if text.is_empty());
        self.is_literal(expr) && self.type_of(expr).is(AtomicType::String) && !is_empty
    }

    pub fn variable(&self, name: &QName) -> Option<VariableFacts> {
        self.variables.borrow().get(name).copied()
    }

    fn set(&self, name: &QName, value: StaticType, varies: bool) {
        self.variables
            .borrow_mut()
            .insert(name.clone(), VariableFacts { value, varies });
    }

    /// Makes a variable with a fresh name.
    pub fn new_variable(&self, stem: &str, value: StaticType) -> QName {
        self.variables_made
            .update(|variables_made| variables_made + 1);
        let name = QName::new("tk", TK, &format!("{stem}-{}", self.variables_made.get()));
        self.set(&name, value, true);
        name
    }

    pub fn new_node_variable(&self, kind: Option<Kind>) -> QName {
        self.new_variable("each", one(ItemClass::Node(kind)))
    }

    /// Whether the expression can have several values in one run of the query.
    pub fn varies(&self, expr: &Expr) -> bool {
        let varies = |name: &QName| self.variable(name).is_none_or(|variable| variable.varies);
        focus_use(expr).is_any() || free_in(expr).into_iter().any(varies)
    }

    fn record_parameter_type(&self, parameter: &Binding) {
        self.set(
            &parameter.name,
            StaticType::declared(parameter.declared_type.as_ref()),
            true,
        );
    }

    fn record_variables(&self, expr: &Expr) {
        match &expr.kind {
            ExprKind::Flwor { clauses, result } => {
                for (index, clause) in clauses.iter().enumerate() {
                    clause.for_each_child(&mut |child| self.record_variables(child));
                    self.record_clause_variables(clause, &clauses[..index]);
                }
                self.record_variables(result);
            }
            ExprKind::Quantified {
                bindings,
                condition,
                ..
            } => {
                for (variable, source) in bindings {
                    self.record_variables(source);
                    self.set(&variable.name, one(self.type_of(source).class), true);
                }
                self.record_variables(condition);
            }
            ExprKind::InlineFunction(function) => {
                function
                    .parameters
                    .iter()
                    .for_each(|parameter| self.record_parameter_type(parameter));
                self.record_variables(&function.body);
            }
            ExprKind::CopyModify(copy) => {
                for (name, source) in &copy.copies {
                    self.record_variables(source);
                    self.set(name, one(ItemClass::Node(None)), true);
                }
                self.record_variables(&copy.updates);
                self.record_variables(&copy.result);
            }
            _ => expr.for_each_child(&mut |child| self.record_variables(child)),
        }
    }

    fn record_clause_variables(&self, clause: &Clause, earlier: &[Clause]) {
        let integer = one(ItemClass::Atomic(AtomicType::Integer));
        let atomic = ItemClass::Atomic(AtomicType::AnyAtomic);
        match clause {
            Clause::For {
                variable,
                allowing_empty,
                position,
                source,
            } => {
                let class = self.type_of(source).class;
                self.set(
                    &variable.name,
                    StaticType {
                        class,
                        is_one: !allowing_empty,
                    },
                    true,
                );
                position
                    .iter()
                    .for_each(|name| self.set(name, integer, true));
            }
            Clause::Let { variable, value } => {
                self.set(&variable.name, self.type_of(value), self.varies(value))
            }
            Clause::Count(name) => self.set(name, integer, true),
            // One name serves before and after the grouping, so what is known must hold of both.
            Clause::GroupBy(keys) => {
                for name in earlier.iter().flat_map(bound_by_clause) {
                    let class = self
                        .variable(name)
                        .map_or(ItemClass::Unknown, |known| known.value.class);
                    self.set(name, zero_or_more(class), true);
                }
                for key in keys {
                    let name = super::construct::variable(&key.variable.name, Default::default());
                    let before = self.type_of(key.value.as_ref().unwrap_or(&name));
                    let is_only_atomized = key.value.is_some() && keys.len() == 1;
                    let class = match before.class {
                        // Converted text stands for its value.
                        ItemClass::Atomic(AtomicType::UntypedAtomic) => atomic,
                        class @ ItemClass::Atomic(_) => class,
                        _ if is_only_atomized || before.is_atomic() => atomic,
                        _ => ItemClass::Unknown,
                    };
                    let is_one = before.is_one && before.class != ItemClass::Unknown;
                    self.set(&key.variable.name, StaticType { class, is_one }, true);
                }
            }
            _ => {}
        }
    }

    pub fn effects(&self, expr: &Expr) -> Effects {
        let mut effects = Effects::default();
        walk(expr, &mut |part| effects.add(self.own_effects(part)));
        effects
    }

    /// The effects of the expression itself, without those of its children.
    pub fn own_effects(&self, expr: &Expr) -> Effects {
        let mut effects = Effects::default();
        match &expr.kind {
            ExprKind::Call { name, arguments } => {
                effects = self.effects_of_function(name, arguments.len());
                effects.makes_functions |= arguments.iter().any(Expr::is_placeholder);
            }
            ExprKind::FunctionReference { name, arity } => {
                effects = self.effects_of_function(name, *arity);
                effects.makes_functions = true;
            }
            ExprKind::Force(_) | ExprKind::Defer { .. } => effects.reads_outside = true,
            ExprKind::DynamicCall { function, .. } => {
                effects.calls_unknown = !matches!(function.kind, ExprKind::InlineFunction(_));
            }
            ExprKind::InlineFunction(function) => {
                effects = Effects::of_updates(function.updating == Some(true));
                effects.makes_functions = true;
            }
            ExprKind::Update(_) | ExprKind::CopyModify(_) => {
                effects = Effects::of_updates(true);
                effects.constructs = true;
                effects.resolves_prefixes = true;
            }
            ExprKind::Map(_) | ExprKind::SquareArray(_) | ExprKind::CurlyArray(_) => {
                effects.makes_functions = true;
            }
            ExprKind::Cast(_, target) | ExprKind::Castable(_, target) => {
                effects.resolves_prefixes = target.name.local() == "QName";
            }
            ExprKind::DirectElement(_)
            | ExprKind::Element(..)
            | ExprKind::Attribute(..)
            | ExprKind::Namespace(..)
            | ExprKind::ProcessingInstruction(..)
            | ExprKind::Document(_)
            | ExprKind::Text(_)
            | ExprKind::Comment(_) => {
                effects.constructs = true;
                effects.resolves_prefixes = true;
            }
            _ => {}
        }
        effects
    }

    fn effects_of_function(&self, name: &QName, arity: usize) -> Effects {
        let Some(builtin) = functions::lookup(name, arity) else {
            let declared = self
                .functions
                .get(&(name.clone(), arity))
                .map(|(_, effects)| *effects);
            return declared.unwrap_or(Effects {
                resolves_prefixes: name.is(XS, "QName"),
                has_effect: name.namespace() != XS,
                ..Effects::default()
            });
        };
        let (flags, raises) = (builtin.flags, name.is(FN, "error"));
        let finds_functions = name.is(FN, "function-lookup");
        let is_plain = matches!(builtin.result.item, ItemKind::Atomic(_) | ItemKind::Node(_));
        let passes_items_on = builtin
            .parameters
            .iter()
            .any(|parameter| parameter.item == ItemKind::Any);
        Effects {
            reads_outside: flags.reads_documents || flags.reads_clock,
            has_effect: (flags.has_effect && !raises) || flags.is_updating || finds_functions,
            updates: flags.is_updating,
            reads_versions: flags.reads_versions,
            raises,
            constructs: flags.creates_nodes,
            makes_functions: !(is_plain
                || raises
                || name.is(FN, "collection")
                || (builtin.result.item == ItemKind::Any && passes_items_on)),
            resolves_prefixes: name.local().starts_with("format-") || finds_functions,
            reads_globals: false,
            calls_unknown: flags.calls_functions && !(name.is(FN, "sort") && arity < 3),
        }
    }
}
