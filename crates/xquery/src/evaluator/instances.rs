//! Modules that are loaded while a query runs.
//!
//! Each load is a program of its own with its own global variables: an instance. The query itself
//! is instance 0. Function items pass freely between instances, so a call may go to another
//! instance. The shared state then moves to a machine for that instance's program, and moves back
//! after the call.

use std::rc::Rc;
use std::sync::Arc;

use foldhash::HashMap;

use super::machine::{Machine, Scope};
use super::variables::Globals;
use crate::compiler::{CompileOptions, compile_with};
use crate::error::{Code, Error, Result};
use crate::functions::{ModuleRequest, StaticContext};
use crate::program::{Program, Reference, Target};
use crate::syntax::{Declaration, DeclarationKind, Expr, Module, Span};
use crate::value::{Atomic, Map, Sequence};

/// An instance lives as long as the evaluation, since any function item may refer to it.
const MOST_INSTANCES: usize = 10_000;

pub(super) struct Instance {
    /// Absent for the query itself.
    program: Option<Rc<Program>>,
    /// Empty while the globals are moved into a machine for this instance.
    globals: Globals,
}

impl Machine<'_> {
    /// Runs something on a machine for another instance.
    pub fn in_instance<T>(
        &mut self,
        instance: usize,
        run: impl FnOnce(&mut Machine<'_>) -> Result<T>,
    ) -> Result<T> {
        std::mem::swap(
            &mut self.globals,
            &mut self.instances[self.instance].globals,
        );
        let program = self.instances[instance].program.clone();
        let mut other = Machine {
            program: program.as_deref().unwrap_or(self.query),
            query: self.query,
            identity: self.identity,
            instance,
            host: self.host,
            timezone: self.timezone,
            now: self.now,
            stack: self.stack,
            slots: Vec::new(),
            globals: std::mem::take(&mut self.instances[instance].globals),
            instances: std::mem::take(&mut self.instances),
            documents: std::mem::take(&mut self.documents),
            error_value: Sequence::EMPTY,
            spare_buffers: Vec::new(),
            value_sets: Default::default(),
        };
        let result = run(&mut other);
        (self.instances, self.documents, self.error_value) =
            (other.instances, other.documents, other.error_value);
        self.instances[instance].globals = other.globals;
        std::mem::swap(
            &mut self.globals,
            &mut self.instances[self.instance].globals,
        );
        result
    }

    pub fn load_module(&mut self, request: ModuleRequest, statics: &StaticContext) -> Result<Map> {
        if self.instances.len() > MOST_INSTANCES {
            return Err(Error::limit(format!(
                "a query cannot load modules more than {MOST_INSTANCES} times"
            )));
        }
        let kind = DeclarationKind::Import {
            prefix: None,
            uri: request.namespace.clone(),
            locations: request.locations.clone(),
        };
        let importer = Module::main(
            vec![Declaration {
                kind,
                span: Span::default(),
            }],
            Expr::empty(Span::default()),
        );
        let options = CompileOptions {
            base_uri: statics.base_uri.as_deref(),
            resolver: self.host.modules(),
        };
        let program = compile_with(&importer, options).map_err(|error| match error {
            _ if error.is(Code::XQST0059) => Code::FOQM0002.error(error.message()),
            _ if error.is_catchable() => Code::FOQM0003.error(error.to_string()),
            _ => error,
        })?;
        if self.instances.is_empty() {
            self.instances.push(Instance {
                program: None,
                globals: Globals::default(),
            });
        }
        self.instances.push(Instance {
            globals: Globals::new(&program),
            program: Some(Rc::new(program)),
        });
        self.in_instance(self.instances.len() - 1, |machine| machine.exports(request))
    }

    /// The public variables and functions of the module just loaded.
    fn exports(&mut self, request: ModuleRequest) -> Result<Map> {
        let program = self.program;
        let mismatch = |error: Error| {
            if error.is(Code::XPTY0004) {
                Code::FOQM0005.error(error.message())
            } else {
                error
            }
        };
        for (name, value) in request.variables {
            if let Some(slot) = program.external_variable(&name) {
                self.check_type(
                    &value,
                    &program.globals[slot.0].declared_type,
                    Code::FOQM0005,
                )?;
                self.bind(slot.0, value);
            }
        }
        self.begin(request.context_item).map_err(mismatch)?;

        let mut variables = Map::new();
        for (index, global) in program.globals.iter().enumerate() {
            if global.is_public && global.name.namespace() == request.namespace {
                let value = self
                    .global(index)
                    .map_err(super::variables::as_catchable_error)?;
                variables.insert(Atomic::QName(global.name.clone()), value);
            }
        }
        let mut arities: HashMap<_, Map> = HashMap::default();
        let mut functions = Map::new();
        for (index, function) in program.functions.iter().enumerate() {
            let Some(name) = function
                .name
                .as_ref()
                .filter(|name| function.is_visible && name.namespace() == request.namespace)
            else {
                continue;
            };
            let arity = function.signature.parameters.len();
            let reference = Reference {
                name: name.clone(),
                arity,
                target: Target::Declared(index),
                statics: Arc::clone(&program.statics),
            };
            let by_arity = arities.entry(name).or_insert_with(Map::new);
            by_arity.insert(
                arity.into(),
                self.function_item(&reference, &Scope::initial(None, 0))
                    .into(),
            );
            functions.insert(Atomic::QName(name.clone()), by_arity.clone().into());
        }
        Ok(Map::from_iter([
            ("variables".into(), variables.into()),
            ("functions".into(), functions.into()),
        ]))
    }
}
