//! Storing and removing library modules. Each is a change of the specifications that need them.

use tamarack_proto::shard::{Module, SpecificationText};
use tamarack_specification::Modules;
use tonic::Status;

use super::change::{Report, make, text_with_modules};
use crate::catalog::State;
use crate::collections::Collections;
use crate::specifications::{modules_of, on_deep_stack};

/// The catalog is sent whole with every change to it.
const MOST_MODULE_BYTES: usize = 1 << 20;

/// Gives their namespaces.
pub fn put_modules(
    collections: &Collections,
    texts: &[String],
    report: Report<'_>,
) -> Result<Vec<String>, Status> {
    let namespace_of = |text: &String| {
        Modules::namespace_of(text).map_err(|error| {
            let line = error.span().map(|span| {
                1 + text
                    .bytes()
                    .take(span.start)
                    .filter(|&byte| byte == b'\n')
                    .count()
            });
            Status::invalid_argument(
                line.map_or(String::new(), |line| format!("line {line}: ")) + &error.to_string(),
            )
        })
    };
    let namespaces: Vec<String> = on_deep_stack(|| texts.iter().map(namespace_of).collect())?;
    if let Some((_, twice)) = namespaces
        .iter()
        .enumerate()
        .find(|(index, namespace)| namespaces[..*index].contains(namespace))
    {
        return Err(Status::invalid_argument(format!(
            "two modules have the namespace {twice}"
        )));
    }
    make(collections, report, |state| {
        let kept = state
            .modules
            .iter()
            .filter(|module| !namespaces.contains(&module.namespace));
        let new = namespaces
            .iter()
            .cloned()
            .zip(texts.iter().cloned())
            .map(|(namespace, text)| Module { namespace, text });
        let mut modules: Vec<Module> = kept.cloned().chain(new).collect();
        modules.sort_by(|one, other| one.namespace.cmp(&other.namespace));
        if modules
            .iter()
            .map(|module| module.text.len())
            .sum::<usize>()
            > MOST_MODULE_BYTES
        {
            return Err(Status::resource_exhausted(format!(
                "all stored modules together have at most {MOST_MODULE_BYTES} bytes"
            )));
        }
        on_deep_stack(|| {
            modules_of(&modules)
                .check()
                .map_err(|error| Status::invalid_argument(error.to_string()))
        })?;
        Ok((texts_with(state, &modules)?, modules))
    })?;
    Ok(namespaces)
}

pub fn delete_module(collections: &Collections, namespace: &str) -> Result<(), Status> {
    make(collections, &|_| {}, |state| {
        let in_use = |user: String| {
            Status::failed_precondition(format!("the module {namespace} is in use: {user}"))
        };
        let mut modules = state.modules.clone();
        modules.retain(|module| module.namespace != namespace);
        if modules.len() == state.modules.len() {
            return Err(Status::not_found(format!(
                "there is no module with the namespace {namespace}"
            )));
        }
        if let Some(name) = users_of(state, namespace).next() {
            return Err(in_use(format!(
                "the index specification of the collection {name:?} needs it"
            )));
        }
        let imports_it = |module: &&Module| {
            tamarack_xquery::parse(&module.text)
                .is_ok_and(|module| Modules::imports(&module).any(|own| own == namespace))
        };
        match on_deep_stack(|| Ok(modules.iter().find(imports_it).cloned()))? {
            Some(other) => Err(in_use(format!("the module {} imports it", other.namespace))),
            None => Ok((Vec::new(), modules)),
        }
    })
}

/// The names of the collections whose specifications need a module.
pub fn users_of<'state>(
    state: &'state State,
    namespace: &str,
) -> impl Iterator<Item = &'state str> {
    let users = state.collections.iter().filter(move |collection| {
        let sources = collection
            .declared
            .iter()
            .flat_map(|declared| &declared.current);
        sources
            .flat_map(|source| &source.modules)
            .any(|module| module.namespace == namespace)
    });
    users.map(|collection| collection.name.as_str())
}

/// The sources that other modules would change, by the ids of their collections.
fn texts_with(state: &State, modules: &[Module]) -> Result<Vec<(u64, SpecificationText)>, Status> {
    let mut changed = Vec::new();
    for collection in &state.collections {
        if let Some(current) = collection
            .declared
            .as_ref()
            .and_then(|declared| declared.current.as_ref())
        {
            let source = text_with_modules(&current.text, modules).map_err(|mistake| {
                let name = &collection.name;
                Status::failed_precondition(format!(
                    "that would break the index specification of the collection {name:?}, at {mistake}"
                ))
            })?;
            changed.extend((source != *current).then_some((collection.id, source)));
        }
    }
    Ok(changed)
}
