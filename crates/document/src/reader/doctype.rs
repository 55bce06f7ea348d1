//! The DOCTYPE: the order in which its subsets and parameter entities are read.
//!
//! Each declaration is handed to [`super::dtd`] as one piece of text. In external files, where a
//! parameter entity may stand inside a declaration, that text is put together first.

use std::sync::Arc;

use super::cursor::Cursor;
use super::dtd::{DeclarationContext, Dtd, external_identifier, resolve_path};
use super::entities::Expansion;
use super::error::{Fault, Scan, ScanError, excerpt, refuse};
use super::options::Options;

/// What stopped the scan of a run of declarations.
enum StopReason<'a> {
    Reference { name: &'a str, offset: usize },
    End,
}

struct DoctypeReader<'a> {
    dtd: &'a mut Dtd,
    options: &'a Options,
    standalone: bool,
    /// Conditional sections marked INCLUDE that are not closed yet.
    open_sections: usize,
}

/// Reads a DOCTYPE, from after `<!DOCTYPE`, in place of any earlier one.
pub(super) fn scan_doctype(
    cursor: &mut Cursor,
    dtd: &mut Dtd,
    standalone: bool,
    options: &Options,
) -> Scan<()> {
    dtd.forget_declarations();
    let mut reader = DoctypeReader {
        dtd,
        options,
        standalone,
        open_sections: 0,
    };
    cursor.expect_space()?;
    cursor.name()?;
    let has_identifier = cursor.skip_space() && !matches!(cursor.peek()?, b'[' | b'>');
    let identifier_offset = cursor.position;
    let external = if has_identifier {
        Some(external_identifier(cursor)?)
    } else {
        None
    };
    cursor.skip_space();
    if cursor.eat("[")? {
        while let StopReason::Reference { name, offset } = reader.declarations(cursor, None)? {
            if let Some(entity) = reader.find(name, offset)? {
                reader.include(entity, offset)?;
            }
        }
        cursor.expect("]")?;
        cursor.skip_space();
    }
    cursor.expect(">")?;
    if let Some(path) = external {
        let subset = reader
            .dtd
            .entities
            .add_external_subset(resolve_path("", path));
        reader.include(subset, identifier_offset)?;
    }
    Ok(())
}

impl DoctypeReader<'_> {
    fn find(&mut self, name: &str, offset: usize) -> Result<Option<usize>, Box<Fault>> {
        let entity = self.dtd.entities.find_parameter(name);
        if entity.is_none() {
            let cause = format!("the parameter entity %{}; is not declared", excerpt(name));
            if self.standalone {
                return Err(Fault::new(offset, cause));
            }
            self.dtd.entities.unread.get_or_insert(cause);
        }
        Ok(entity)
    }

    /// Opens a parameter entity, or records that its declarations could not be read.
    fn open(&mut self, entity: usize, offset: usize) -> Result<Option<Expansion>, Box<Fault>> {
        if let Err(cause) = self.dtd.entities.fetch(entity, self.options) {
            self.dtd.entities.unread.get_or_insert(cause);
            return Ok(None);
        }
        self.dtd
            .entities
            .open(entity, offset, self.options)
            .map(Some)
    }

    /// Reads the declarations in a parameter entity, and in those that it refers to.
    fn include(&mut self, entity: usize, offset: usize) -> Result<(), Box<Fault>> {
        let Some(first) = self.open(entity, offset)? else {
            return Ok(());
        };
        // Each entity is paired with the file that contains it or refers to it.
        let mut stack = vec![(first.path.clone(), first)];
        while let Some((file, top)) = stack.last_mut() {
            let inner = self
                .continue_entity(top, file.as_deref())
                .map_err(|fault| {
                    let place = self.dtd.entities.describe(top, fault.offset);
                    fault.within(&place, offset)
                })?;
            if let Some(inner) = inner {
                let file: Option<Arc<str>> = inner.path.clone().or(file.clone());
                stack.push((file, inner));
            } else {
                self.dtd.entities.close(top);
                stack.pop();
            }
        }
        if self.open_sections > 0 {
            return Err(Fault::new(
                offset,
                "a conditional section of the DTD is not closed",
            ));
        }
        Ok(())
    }

    /// Reads on until the entity ends or another one has to be read.
    fn continue_entity(
        &mut self,
        entity: &mut Expansion,
        file: Option<&str>,
    ) -> Result<Option<Expansion>, Box<Fault>> {
        let mut cursor = Cursor::new(&entity.text, entity.position);
        loop {
            let pause = self
                .declarations(&mut cursor, file)
                .and_then(|pause| match pause {
                    StopReason::End if !cursor.at_end() => cursor.unexpected("a declaration"),
                    pause => Ok(pause),
                });
            let pause = pause.map_err(|halt| halt.in_whole_text(cursor.position, "a declaration"));
            let StopReason::Reference { name, offset } = pause? else {
                return Ok(None);
            };
            if let Some(inner) = self.find(name, offset)?
                && let Some(inner) = self.open(inner, offset)?
            {
                entity.position = cursor.position;
                return Ok(Some(inner));
            }
        }
    }

    /// Reads declarations up to a parameter entity reference, a `]` or the end of the text.
    /// `file` is the external file that they come from, if any.
    fn declarations<'a>(
        &mut self,
        cursor: &mut Cursor<'a>,
        file: Option<&str>,
    ) -> Scan<StopReason<'a>> {
        loop {
            cursor.skip_space();
            let offset = cursor.position;
            match cursor.rest().first() {
                Some(b']') if self.open_sections > 0 => {
                    cursor.expect("]]>")?;
                    self.open_sections -= 1;
                    continue;
                }
                None | Some(b']') => return Ok(StopReason::End),
                Some(b'%') => {
                    let name = cursor.parameter_reference()?;
                    return Ok(StopReason::Reference { name, offset });
                }
                Some(_) => {}
            }
            // An unread entity may have declared the same names, so later declarations must be
            // ignored.
            let is_binding = self.standalone || self.dtd.entities.unread.is_none();
            let context = DeclarationContext {
                file,
                is_binding,
                options: self.options,
            };
            if cursor.eat("<!--")? {
                cursor.comment()?;
            } else if cursor.eat("<?")? {
                cursor.processing_instruction()?;
            } else if file.is_none() {
                self.dtd.scan_declaration(cursor, &context)?;
            } else if cursor.eat("<![")? {
                self.conditional_section(cursor)?;
            } else if let Some(text) = self.assemble(cursor, b'>')? {
                let scanned = self
                    .dtd
                    .scan_declaration(&mut Cursor::new(&text, 0), &context);

                if let Err(halt) = scanned {
                    let mut fault = halt.in_whole_text(0, "a declaration");
                    fault.offset = offset;
                    return Err(fault.into());
                }
            }
        }
    }

    fn conditional_section(&mut self, cursor: &mut Cursor) -> Scan<()> {
        let offset = cursor.position;
        let keyword = self.assemble(cursor, b'[')?;
        match keyword
            .as_deref()
            .map(|text| text.trim_end_matches('[').trim_ascii())
        {
            Some("INCLUDE") => self.open_sections += 1,
            Some("IGNORE") | None => {
                let mut depth = 1;
                while depth > 0 {
                    depth += cursor.until("]]>")?.matches("<![").count();
                    depth -= 1;
                }
            }
            Some(_) => return refuse(offset, "a conditional section needs INCLUDE or IGNORE"),
        }
        Ok(())
    }

    /// The text up to and with `terminator`, its parameter entities expanded except in literals.
    /// There is none if one of them could not be read.
    fn assemble(&mut self, cursor: &mut Cursor, terminator: u8) -> Scan<Option<String>> {
        let offset = cursor.position;
        let mut text = String::new();
        let mut is_whole = true;
        let mut stack: Vec<Expansion> = Vec::new();
        loop {
            let source = stack.last().map(|top| (top.text.clone(), top.position));
            let mut current = match &source {
                Some((source, position)) => Cursor::new(source, *position),
                None => *cursor,
            };
            let name = copy_until_reference(&mut current, terminator, &mut text)?;
            match stack.last_mut() {
                Some(top) => top.position = current.position,
                None => cursor.position = current.position,
            }
            if let Some(name) = name {
                let entity = self.find(name, offset)?;
                match entity
                    .map(|entity| self.open(entity, offset))
                    .transpose()?
                    .flatten()
                {
                    Some(expansion) => stack.push(expansion),
                    None => is_whole = false,
                }
            } else if let Some(top) = stack.pop() {
                if !current.at_end() {
                    return refuse(offset, "a declaration ends inside a parameter entity");
                }
                self.dtd.entities.close(&top);
            } else {
                cursor.peek()?;
                cursor.position += 1;
                text.push(char::from(terminator));
                return Ok(is_whole.then_some(text));
            }
            text.push(' ');
        }
    }
}

/// Copies text up to `terminator`, its end, or a parameter entity reference, which is returned.
fn copy_until_reference<'a>(
    cursor: &mut Cursor<'a>,
    terminator: u8,
    text: &mut String,
) -> Result<Option<&'a str>, ScanError> {
    let start = cursor.position;
    loop {
        match cursor.rest() {
            [b'"' | b'\'', ..] => {
                cursor.quoted()?;
            }
            [b'%', next, ..] if !next.is_ascii_whitespace() => {
                text.push_str(&cursor.text[start..cursor.position]);
                return cursor.parameter_reference().map(Some);
            }
            [byte, ..] if *byte != terminator => cursor.position += 1,
            _ => {
                text.push_str(&cursor.text[start..cursor.position]);
                return Ok(None);
            }
        }
    }
}
