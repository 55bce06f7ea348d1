//! The dynamic context as built-in functions see it.

use std::sync::Arc;

use tamarack_document::{Node, QName};

use super::host::Flow;
use super::machine::{Machine, Scope};
use crate::compiler::{builtin_target, constructor_target};
use crate::error::Result;
use crate::functions::{Context, ModuleRequest, StaticContext, TextResource};
use crate::program::{Reference, Target};
use crate::value::{Item, Map, Moment, Sequence, SequenceBuilder, Timezone};

pub(super) struct CallContext<'c, 'q> {
    pub machine: &'c mut Machine<'q>,
    pub scope: &'c Scope<'c>,
    pub statics: &'c Arc<StaticContext>,
}

impl Context for CallContext<'_, '_> {
    fn focus_item(&mut self) -> Result<Item> {
        self.scope.item().cloned()
    }

    fn focus_position(&mut self) -> Result<usize> {
        self.scope.position()
    }

    fn focus_size(&mut self) -> Result<usize> {
        self.scope.size()
    }

    fn timezone(&self) -> Timezone {
        self.machine.timezone
    }

    fn now(&self) -> Moment {
        self.machine.now
    }

    /// A stored node is the same node however often it is fetched, so only documents that are not
    /// stored are cached.
    fn document(&mut self, uri: &str) -> Result<Node> {
        if let Some(known) = self.machine.documents.get(uri) {
            return Ok(known.clone());
        }
        let document = self.machine.host.document(uri)?;
        if !document.is_stored() {
            self.machine
                .documents
                .insert(uri.to_owned(), document.clone());
        }
        Ok(document)
    }

    fn collection(&mut self, uri: Option<&str>) -> Result<Sequence> {
        let mut items = SequenceBuilder::default();
        let _ = self
            .machine
            .host_collection(uri, &mut |_, item| items.push(item).map(Flow::Continue))?;
        Ok(items.finish())
    }

    fn text_resource(&mut self, uri: &str) -> Result<TextResource> {
        self.machine.host.text_resource(uri)
    }

    fn environment(&self) -> Vec<(String, String)> {
        self.machine.host.environment()
    }

    fn call(&mut self, function: &Item, arguments: Vec<Sequence>) -> Result<Sequence> {
        self.machine.call_item(function, arguments)
    }

    fn lookup_function(&mut self, name: &QName, arity: usize) -> Result<Option<Item>> {
        let declared = self.machine.program.functions.iter().position(|function| {
            function.is_visible
                && function.name.as_ref() == Some(name)
                && function.signature.parameters.len() == arity
        });
        let target = declared
            .map(Target::Declared)
            .or_else(|| constructor_target(name, arity))
            .or_else(|| builtin_target(name, arity, self.statics));
        Ok(target.map(|target| {
            let reference = Reference {
                name: name.clone(),
                arity,
                target,
                statics: Arc::clone(self.statics),
            };
            self.machine.function_item(&reference, self.scope)
        }))
    }

    fn load_module(&mut self, request: ModuleRequest) -> Result<Map> {
        self.machine.load_module(request, self.statics)
    }

    fn keep_error_value(&mut self, value: Sequence) -> usize {
        self.machine.error_value = value;
        0
    }

    fn trace(&mut self, line: &str) {
        self.machine.host.trace(line);
    }
}
