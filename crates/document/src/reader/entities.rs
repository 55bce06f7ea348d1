//! Declared entities, and a count of how much text they have produced.
//!
//! Entities are expanded with explicit stacks. An entity is marked while it is being expanded,
//! which finds a cycle in constant time, and each expansion is charged against the limit before
//! any of its text is scanned.

use std::sync::Arc;

use foldhash::HashMap;

use super::cursor::{Cursor, Reference};
use super::declaration::{DeclarationKind, at_declaration, scan_declaration};
use super::error::{Fault, excerpt};
use super::options::Options;
use super::window::{Buffers, Window};

/// Beyond the fixed allowance, each byte of input may produce this many bytes.
const EXPANSION_PER_INPUT_BYTE: u64 = 10;

#[derive(Clone)]
pub(super) enum Definition {
    Internal(Arc<str>),
    /// The path is relative to the document. The text is kept once it has been read.
    External {
        path: Arc<str>,
        text: Option<Arc<str>>,
    },
    Unparsed,
}

struct Entity {
    /// As it is referred to, with `&` or `%` and `;`.
    reference: Box<str>,
    definition: Definition,
    is_open: bool,
}

/// An entity that is being expanded. It is handed back to [`Entities::close`].
pub(super) struct Expansion {
    entity: usize,
    pub text: Arc<str>,
    pub position: usize,
    /// Where the text came from, if the entity is external.
    pub path: Option<Arc<str>>,
}

#[derive(Default)]
pub(super) struct Entities {
    entities: Vec<Entity>,
    general: HashMap<Box<str>, usize>,
    parameter: HashMap<Box<str>, usize>,
    /// Why some declarations were not read, if that is so.
    pub unread: Option<String>,
    /// How much input has been read. The limit on expansion grows with this number.
    pub input_bytes: u64,
    external_bytes: u64,
    pub expanded_bytes: u64,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum EntityKind {
    General,
    Parameter,
}

impl Entities {
    /// Clears the declarations, but keeps the byte counts.
    pub fn forget_declarations(&mut self) {
        self.entities.clear();
        self.general = HashMap::default();
        self.parameter = HashMap::default();
        self.unread = None;
    }

    /// The first declaration of a name binds.
    pub fn declare(&mut self, kind: EntityKind, name: &str, definition: Definition) {
        let (names, sign) = match kind {
            EntityKind::General => (&mut self.general, '&'),
            EntityKind::Parameter => (&mut self.parameter, '%'),
        };
        if !names.contains_key(name) {
            names.insert(name.into(), self.entities.len());
            let reference = format!("{sign}{};", excerpt(name)).into();
            self.entities.push(Entity {
                reference,
                definition,
                is_open: false,
            });
        }
    }

    /// Adds the external subset, which is read like a parameter entity that has no name.
    pub fn add_external_subset(&mut self, path: Arc<str>) -> usize {
        let definition = Definition::External { path, text: None };
        self.entities.push(Entity {
            reference: "the DTD".into(),
            definition,
            is_open: false,
        });
        self.entities.len() - 1
    }

    pub fn find_parameter(&self, name: &str) -> Option<usize> {
        self.parameter.get(name).copied()
    }

    pub fn find_general(
        &self,
        name: &str,
        offset: usize,
        options: &Options,
    ) -> Result<usize, Box<Fault>> {
        self.general.get(name).copied().ok_or_else(|| {
            let mut cause = format!("the entity &{}; is not declared", excerpt(name));
            if let Some(unread) = &self.unread {
                cause = format!("{cause} in what was read: {unread}");
            }
            let fault = Fault::new(offset, cause);
            match (&options.external_files, &self.unread) {
                (Some(_), _) => fault,
                (None, Some(_)) => fault.advising(READ_WITH_FLAG),
                (None, None) => fault.advising(
                    "declare it in the DOCTYPE, or in a DTD that the DOCTYPE names and --dtd reads",
                ),
            }
        })
    }

    /// Reads the text of an external entity, unless that is done. The error is a complete phrase
    /// for a message.
    pub fn fetch(&mut self, entity: usize, options: &Options) -> Result<(), String> {
        let Entity {
            reference,
            definition,
            ..
        } = &mut self.entities[entity];
        let Definition::External {
            path,
            text: text @ None,
        } = definition
        else {
            return Ok(());
        };
        let place = format!("{reference} is in the file '{}'", excerpt(path));
        let Some(files) = &options.external_files else {
            return Err(format!("{place}, which was not read"));
        };
        let fetched = files.read(path).and_then(|bytes| decode_external(&bytes));
        let fetched = fetched.map_err(|cause| format!("{place}, which cannot be read: {cause}"))?;
        self.external_bytes += fetched.len() as u64;
        *text = Some(fetched);
        Ok(())
    }

    /// Asks for the file of every external general entity, whether or not it will be referred to.
    pub fn request_general_files(&self, options: &Options) {
        for &entity in self.general.values() {
            let definition = &self.entities[entity].definition;
            if let (Definition::External { path, .. }, Some(files)) =
                (definition, &options.external_files)
            {
                // A file that is missing matters only if it is used, and is reported then.
                let _ = files.read(path);
            }
        }
    }

    pub fn open(
        &mut self,
        entity: usize,
        offset: usize,
        options: &Options,
    ) -> Result<Expansion, Box<Fault>> {
        self.fetch(entity, options)
            .map_err(|cause| match options.external_files {
                Some(_) => Fault::new(offset, cause),
                None => Fault::new(offset, cause).advising(READ_WITH_FLAG),
            })?;
        let Entity {
            reference,
            definition,
            is_open,
        } = &mut self.entities[entity];
        if std::mem::replace(is_open, true) {
            return Err(Fault::new(
                offset,
                format!("the entity {reference} refers to itself"),
            ));
        }
        let (text, path) = match definition {
            Definition::Internal(text) => (text.clone(), None),
            Definition::External {
                path,
                text: Some(text),
            } => (text.clone(), Some(path.clone())),
            _ => {
                return Err(Fault::new(
                    offset,
                    format!("the entity {reference} is not XML"),
                ));
            }
        };
        self.charge(text.len(), offset, options)?;
        Ok(Expansion {
            entity,
            text,
            position: 0,
            path,
        })
    }

    pub fn close(&mut self, expansion: &Expansion) {
        self.entities[expansion.entity].is_open = false;
    }

    /// Names an entity in a message, with the line of `offset` if the entity is a file.
    pub fn describe(&self, expansion: &Expansion, offset: usize) -> String {
        let Some(path) = &expansion.path else {
            return self.entities[expansion.entity].reference.to_string();
        };
        let before = expansion.text.bytes().take(offset);
        format!(
            "line {} of '{path}'",
            1 + before.filter(|&byte| byte == b'\n').count()
        )
    }

    pub fn charge(
        &mut self,
        bytes: usize,
        offset: usize,
        options: &Options,
    ) -> Result<(), Box<Fault>> {
        self.expanded_bytes += bytes as u64;
        let limit = options.limits.entity_bytes;
        let earned = EXPANSION_PER_INPUT_BYTE * (self.input_bytes + self.external_bytes);
        if self.expanded_bytes <= limit.saturating_add(earned) {
            return Ok(());
        }
        let cause = format!(
            "entities and attribute defaults expand past the limit on entity expansion \
             ({limit} bytes, plus {EXPANSION_PER_INPUT_BYTE} for each byte of input)"
        );
        Err(Fault::new(offset, cause).advising("--max-entity-expansion raises it"))
    }

    /// Appends the normalized value of an attribute whose text, between the quotes, begins at
    /// `offset`.
    pub fn expand_attribute(
        &mut self,
        literal: &str,
        offset: usize,
        options: &Options,
        value: &mut String,
    ) -> Result<(), Box<Fault>> {
        let mut cursor = Cursor::new(literal, 0);
        loop {
            let found = append_attribute_text(&mut cursor, value).map_err(|mut fault| {
                fault.offset += offset;
                fault
            })?;
            let Some(name) = found else {
                return Ok(());
            };
            let reference_offset = offset + cursor.position - name.len() - "&;".len();
            self.expand_in_attribute(name, reference_offset, options, value)?;
        }
    }

    fn expand_in_attribute(
        &mut self,
        name: &str,
        offset: usize,
        options: &Options,
        value: &mut String,
    ) -> Result<(), Box<Fault>> {
        let mut stack = vec![self.open_in_attribute(name, offset, options)?];
        while let Some(top) = stack.last_mut() {
            let mut cursor = Cursor::new(&top.text, top.position);
            let found = append_attribute_text(&mut cursor, value)
                .map_err(|fault| fault.within(&self.describe(top, 0), offset))?;
            if let Some(name) = found {
                let inner = self.open_in_attribute(name, offset, options)?;
                top.position = cursor.position;
                stack.push(inner);
            } else {
                self.close(top);
                stack.pop();
            }
        }
        Ok(())
    }

    fn open_in_attribute(
        &mut self,
        name: &str,
        offset: usize,
        options: &Options,
    ) -> Result<Expansion, Box<Fault>> {
        let entity = self.find_general(name, offset, options)?;
        let Entity {
            reference,
            definition,
            ..
        } = &self.entities[entity];
        if !matches!(definition, Definition::Internal(_)) {
            let cause = format!("an attribute cannot refer to the external entity {reference}");
            return Err(Fault::new(offset, cause));
        }
        self.open(entity, offset, options)
    }
}

const READ_WITH_FLAG: &str = "--dtd reads such files from the document's own folder tree";

pub(super) const LESS_THAN_IN_ATTRIBUTE: &str = "'<' in an attribute value must be written '&lt;'";

/// Appends normalized text up to the next reference to a declared entity, and returns its name.
fn append_attribute_text<'a>(
    cursor: &mut Cursor<'a>,
    value: &mut String,
) -> Result<Option<&'a str>, Box<Fault>> {
    loop {
        let is_plain = |byte: &&u8| !matches!(byte, b'&' | b'<' | b'\n' | b'\t' | b'\r');
        let end = cursor.position + cursor.rest().iter().take_while(is_plain).count();
        value.push_str(&cursor.text[cursor.position..end]);
        cursor.position = end;
        match cursor.rest().first() {
            None => return Ok(None),
            Some(b'<') => return Err(Fault::new(end, LESS_THAN_IN_ATTRIBUTE)),
            Some(b'&') => match cursor.reference() {
                Ok(Reference::Character(character)) => value.push(character),
                Ok(Reference::Entity(name)) => return Ok(Some(name)),
                Err(halt) => return Err(halt.in_whole_text(end, BARE_REFERENCE)),
            },
            Some(_) => {
                value.push(' ');
                cursor.position += 1;
            }
        }
    }
}

pub(super) const BARE_REFERENCE: &str = "a bare '&' must be written '&amp;': this reference";

/// The replacement text of an external entity: decoded, and without its text declaration.
fn decode_external(mut bytes: &[u8]) -> Result<Arc<str>, String> {
    let mut buffers = Buffers::default();
    let mut window = Window::open(&mut bytes, &mut buffers, None).map_err(|error| error.cause)?;
    window
        .read_to_end()
        .map_err(|error| format!("line {}: {}", error.line, error.cause))?;
    let mut cursor = Cursor::new(window.text(), 0);
    if matches!(at_declaration(cursor), Ok(true)) {
        scan_declaration(&mut cursor, DeclarationKind::Text)
            .map_err(|halt| halt.in_whole_text(0, "the text declaration").cause)?;
    }
    Ok(window.text()[cursor.position..].into())
}
