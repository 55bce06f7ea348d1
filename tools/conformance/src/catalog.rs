//! Reading the suite's catalog and test sets into plain data that threads can share.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use tamarack_document::reader::{Options, read_tree};
use tamarack_document::{Kind, Node, ReadError};

/// An element of a catalog file.
#[derive(Clone, Debug, Default)]
pub struct Entry {
    pub name: String,
    pub attributes: Vec<(String, String)>,
    pub text: String,
    pub children: Vec<Entry>,
    /// The prefixes in scope, for the elements whose attributes hold names.
    pub namespaces: Vec<(String, String)>,
    /// The file that the element is in.
    pub origin: Arc<PathBuf>,
}

pub struct Case {
    /// `set/case`.
    pub name: String,
    pub dependencies: Vec<Entry>,
    pub environment: Entry,
    pub modules: Vec<Entry>,
    /// Updating queries that run first, each on what the one before has left.
    pub earlier_queries: Vec<Entry>,
    pub query: Entry,
    pub assertion: Entry,
}

impl Case {
    pub fn is_of_updates(&self) -> bool {
        (self.dependencies.iter()).any(|dependency| dependency.value("value") == "XQUpdate")
    }
}

impl Entry {
    pub fn get(&self, attribute: &str) -> Option<&str> {
        let (_, value) = self.attributes.iter().find(|(name, _)| name == attribute)?;
        Some(value)
    }

    /// An attribute's value, or the empty string.
    pub fn value(&self, attribute: &str) -> &str {
        self.get(attribute).unwrap_or("")
    }

    pub fn all(&self, name: &'static str) -> impl Iterator<Item = &Entry> {
        self.children.iter().filter(move |child| child.name == name)
    }

    /// The file that the `file` attribute names.
    pub fn file(&self) -> Option<PathBuf> {
        let path = self.origin.with_file_name(self.get("file")?);
        Some(path.canonicalize().unwrap_or(path))
    }

    /// The text of the element's file if it names one, and its own otherwise.
    pub fn content(&self) -> Result<String, String> {
        let Some(path) = self.file() else {
            return Ok(self.text.clone());
        };
        let text = std::fs::read_to_string(&path)
            .map_err(|error| format!("{}: {error}", path.display()))?;
        Ok(text.trim_start_matches('\u{FEFF}').to_owned())
    }

    fn of(element: &Node, origin: &Arc<PathBuf>) -> Result<Self, ReadError> {
        let local = |node: &Node| node.name().map_or("", |name| name.local()).to_owned();
        let mut entry = Self {
            name: local(element),
            origin: Arc::clone(origin),
            ..Self::default()
        };
        for attribute in element.attributes() {
            let attribute = attribute?;
            entry
                .attributes
                .push((local(&attribute), attribute.value().to_owned()));
        }
        for child in element.children() {
            let child = child?;
            match child.kind() {
                Kind::Element => entry.children.push(Self::of(&child, origin)?),
                Kind::Text => entry.text.push_str(child.value()),
                _ => {}
            }
        }
        if entry.name == "decimal-format" {
            let in_scope = element.namespaces_in_scope()?.into_iter();
            entry.namespaces = in_scope
                .map(|(prefix, uri)| (prefix.to_owned(), uri.to_owned()))
                .collect();
        }
        Ok(entry)
    }

    fn read(path: &Path) -> Result<Self, String> {
        let failed = |cause: &dyn std::fmt::Display| format!("{}: {cause}", path.display());
        let bytes = std::fs::read(path).map_err(|error| failed(&error))?;
        let document = read_tree(bytes.as_slice(), &Options::default(), None, None)
            .map_err(|error| failed(&error))?;
        let origin = Arc::new(path.canonicalize().map_err(|error| failed(&error))?);
        let mut document = Self::of(&document, &origin).map_err(|error| failed(&error))?;
        document
            .children
            .pop()
            .ok_or_else(|| failed(&"no root element"))
    }
}

/// The tests of the Update Facility have no catalog: each XML file of their folder is a test set.
fn catalog_of(suite: &Path) -> Result<Entry, String> {
    let path = suite.join("catalog.xml");
    if path.exists() {
        return Entry::read(&path);
    }
    let files = std::fs::read_dir(suite).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let files = files.map_err(|error| format!("{}: {error}", suite.display()))?;
    let origin = Arc::new(path);
    let mut children = Vec::new();
    for file in files {
        let file = file.file_name().to_string_lossy().into_owned();
        if let Some(name) = file.strip_suffix(".xml").map(str::to_owned) {
            children.push(Entry {
                name: "test-set".to_owned(),
                attributes: vec![("name".to_owned(), name), ("file".to_owned(), file)],
                origin: Arc::clone(&origin),
                ..Entry::default()
            });
        }
    }
    children.sort_by(|one, other| one.attributes.cmp(&other.attributes));
    Ok(Entry {
        children,
        ..Entry::default()
    })
}

/// The cases whose names start with one of `prefixes`, or all of them if there is none.
pub fn read(suite: &Path, prefixes: &[String]) -> Result<Vec<Case>, String> {
    let catalog = catalog_of(suite)?;
    let mut cases = Vec::new();
    for listed in catalog.all("test-set") {
        let set_name = listed.value("name");
        let may_match = |prefix: &String| {
            set_name.starts_with(prefix) || prefix.starts_with(&format!("{set_name}/"))
        };
        if !prefixes.is_empty() && !prefixes.iter().any(may_match) {
            continue;
        }
        let set = Entry::read(&listed.file().unwrap_or_default())?;
        for entry in set.all("test-case") {
            let name = format!("{set_name}/{}", entry.value("name"));
            if prefixes.is_empty() || prefixes.iter().any(|prefix| name.starts_with(prefix)) {
                cases.push(case(name, entry, &set, &catalog)?);
            }
        }
    }
    Ok(cases)
}

fn case(name: String, entry: &Entry, set: &Entry, catalog: &Entry) -> Result<Case, String> {
    let lacks = |what: &str| format!("{name} has no {what}");
    let mut environment = entry.all("environment").next();
    if let Some(wanted) = environment.and_then(|own| own.get("ref")) {
        let mut shared = set.all("environment").chain(catalog.all("environment"));
        environment = Some(
            shared
                .find(|shared| shared.value("name") == wanted)
                .ok_or_else(|| lacks("environment of that name"))?,
        );
    }
    let assertion = entry
        .all("result")
        .flat_map(|result| &result.children)
        .next();
    let mut queries: Vec<Entry> = entry.all("test").cloned().collect();
    Ok(Case {
        dependencies: entry
            .all("dependency")
            .chain(set.all("dependency"))
            .cloned()
            .collect(),
        environment: environment.cloned().unwrap_or_default(),
        modules: entry.all("module").cloned().collect(),
        query: queries.pop().ok_or_else(|| lacks("query"))?,
        earlier_queries: queries,
        assertion: assertion.ok_or_else(|| lacks("assertion"))?.clone(),
        name,
    })
}
