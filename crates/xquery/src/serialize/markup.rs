//! The XML, XHTML, HTML and text methods.
//!
//! The result is first normalized to the children of one document. Each element is then opened
//! with a list of its children, which also shows whether whitespace may be put between them.

use std::vec;

use tamarack_document::{Kind, Node, QName, XML_NAMESPACE};

use super::characters::EscapeContext;
use super::{Method, Parameters, html, new_line};
use crate::error::{Code, Result};
use crate::limits::check_string_length;
use crate::normalization::normalize;
use crate::uri::escape_html_uri;
use crate::value::lexical::{same_text, trim};
use crate::value::{Array, Item, Sequence, attribute};

enum Child {
    Text(String),
    Node(Node),
    /// The `meta` element that is added to an HTML `head`, with the prefix it takes from there.
    ContentType(String),
}

pub(super) fn write(items: &Sequence, parameters: &Parameters, output: &mut String) -> Result<()> {
    let children = normalize_sequence(items, parameters)?;
    if parameters.method != Method::Text {
        let writer = Writer {
            parameters,
            output,
            is_html5: parameters.is_html5(),
            namespaces: Vec::new(),
            open: Vec::new(),
        };
        return writer.write_document(children);
    }
    for child in children {
        match child {
            Child::Text(text) => parameters.expand(&text, EscapeContext::Raw, output)?,
            Child::Node(node) if node.kind() == Kind::Element => {
                parameters.expand(&node.string_value()?, EscapeContext::Raw, output)?
            }
            _ => {}
        }
    }
    Ok(())
}

fn normalize_sequence(items: &Sequence, parameters: &Parameters) -> Result<Vec<Child>> {
    let mut children = Vec::new();
    let mut follows_atomic = false;
    for (index, item) in Array::new(vec![items.clone()])
        .flattened()?
        .into_iter()
        .enumerate()
    {
        let is_atomic = matches!(item, Item::Atomic(_));
        match &parameters.item_separator {
            Some(separator) if index > 0 => add_text(separator, &mut children)?,
            None if follows_atomic && is_atomic => add_text(" ", &mut children)?,
            _ => {}
        }
        follows_atomic = is_atomic;
        match item {
            Item::Atomic(value) => add_text(&value.string_value(), &mut children)?,
            Item::Node(node) if node.kind() == Kind::Document => {
                node.children()
                    .try_for_each(|child| add_node(child?, &mut children))?;
            }
            Item::Node(node) if !node.kind().is_attribute_or_namespace() => {
                add_node(node, &mut children)?
            }
            _ => {
                return Err(Code::SENR0001.error(format!(
                    "{} needs the output method adaptive",
                    item.describe()
                )));
            }
        }
    }
    Ok(children)
}

fn add_node(node: Node, children: &mut Vec<Child>) -> Result<()> {
    if node.kind() == Kind::Text {
        return add_text(node.value(), children);
    }
    children.push(Child::Node(node));
    Ok(())
}

fn add_text(text: &str, children: &mut Vec<Child>) -> Result<()> {
    match children.last_mut() {
        Some(Child::Text(earlier)) => {
            check_string_length(earlier.len() + text.len())?;
            earlier.push_str(text);
        }
        _ if text.is_empty() => {}
        _ => children.push(Child::Text(text.to_owned())),
    }
    Ok(())
}

#[derive(Clone, Copy, PartialEq)]
enum TextForm {
    Escaped,
    Cdata,
    Raw,
}

/// An element whose start tag has been written.
struct OpenElement {
    tag: String,
    children: vec::IntoIter<Child>,
    /// Whether each child begins a line.
    indents: bool,
    /// Whether whitespace is significant here and in all descendants.
    is_verbatim: bool,
    text_form: TextForm,
    has_end_tag: bool,
    outer_namespaces: usize,
}

struct Writer<'a> {
    parameters: &'a Parameters,
    output: &'a mut String,
    is_html5: bool,
    /// The declarations in force, outermost first.
    namespaces: Vec<(String, String)>,
    open: Vec<OpenElement>,
}

impl Writer<'_> {
    fn write_document(mut self, children: Vec<Child>) -> Result<()> {
        let parameters = self.parameters;
        let is_element =
            |child: &&Child| matches!(child, Child::Node(node) if node.kind() == Kind::Element);
        let has_text = children.iter().any(|child| matches!(child, Child::Text(_)));
        let needs_root = parameters.method != Method::Html
            && (parameters.doctype_system.is_some() || parameters.standalone.is_some());
        if needs_root && (has_text || children.iter().filter(is_element).count() > 1) {
            return Err(Code::SEPM0004.error("doctype-system and standalone need a result with one element and no text around it"));
        }
        let indents = parameters.indents && !has_text;
        let mut begins_line = parameters.has_xml_declaration();
        if begins_line {
            self.write_xml_declaration();
        }
        let mut needs_doctype = true;
        let mut follows_text = false;
        for child in children {
            if indents && std::mem::replace(&mut begins_line, true) {
                self.output.push('\n');
            }
            match &child {
                Child::Node(node)
                    if node.kind() == Kind::Element && std::mem::take(&mut needs_doctype) =>
                {
                    self.write_doctype(node, follows_text)?;
                }
                Child::Text(text) => follows_text |= !trim(text).is_empty(),
                _ => {}
            }
            self.write_child(child, TextForm::Escaped)?;
            self.finish_open_elements()?;
        }
        Ok(())
    }

    fn write_xml_declaration(&mut self) {
        let parameters = self.parameters;
        let standalone = match parameters.standalone {
            Some(true) => " standalone=\"yes\"",
            Some(false) => " standalone=\"no\"",
            None => "",
        };
        let (version, encoding) = (parameters.xml_version(), &parameters.encoding_name);
        self.output.push_str(&format!(
            "<?xml version=\"{version}\" encoding=\"{encoding}\"{standalone}?>"
        ));
    }

    fn write_doctype(&mut self, root: &Node, follows_text: bool) -> Result<()> {
        let Some(name) = root.name() else {
            return Ok(());
        };
        let is_html = self.parameters.method == Method::Html;
        let quote = |text: &String| {
            if text.contains('"') {
                format!("'{text}'")
            } else {
                format!("\"{text}\"")
            }
        };
        let is_page =
            self.is_html5 && !follows_text && self.html_name(name).as_deref() == Some("html");
        let identifiers = match (
            &self.parameters.doctype_public,
            &self.parameters.doctype_system,
        ) {
            (Some(public), Some(system)) => format!(" PUBLIC {} {}", quote(public), quote(system)),
            (None, Some(system)) => format!(" SYSTEM {}", quote(system)),
            (Some(public), None) if is_html => format!(" PUBLIC {}", quote(public)),
            _ if is_page => String::new(),
            _ => return Ok(()),
        };
        let tag = if is_html {
            "html".to_owned()
        } else {
            self.tag(name)
        };
        let line_end = if self.parameters.indents { "\n" } else { "" };
        self.write_raw(&format!("<!DOCTYPE {tag}{identifiers}>{line_end}"))
    }

    fn finish_open_elements(&mut self) -> Result<()> {
        while let Some(parent) = self.open.last_mut() {
            let (indents, text_form) = (parent.indents, parent.text_form);
            match parent.children.next() {
                // Where children are indented, any text is whitespace, which the indentation
                // replaces.
                Some(Child::Text(_)) if indents => {}
                Some(child) => {
                    if indents {
                        new_line(self.open.len(), self.output);
                    }
                    self.write_child(child, text_form)?;
                }
                None => self.close_element(),
            }
        }
        Ok(())
    }

    fn write_child(&mut self, child: Child, text_form: TextForm) -> Result<()> {
        let parameters = self.parameters;
        let is_html = parameters.method == Method::Html;
        match child {
            Child::Text(text) => match text_form {
                TextForm::Escaped => parameters.expand(&text, EscapeContext::Text, self.output)?,
                TextForm::Raw => parameters.expand(&text, EscapeContext::Raw, self.output)?,
                TextForm::Cdata => parameters.write_cdata(&text, self.output),
            },
            Child::ContentType(prefix) => {
                let media_type = parameters.media_type.as_deref().unwrap_or("text/html");
                self.write_raw(&format!(
                    "<{prefix}meta http-equiv=\"Content-Type\" content=\""
                ))?;
                parameters.escape(
                    &format!("{media_type}; charset={}", parameters.encoding_name),
                    EscapeContext::Attribute,
                    self.output,
                )?;
                self.output.push_str(if is_html { "\">" } else { "\" />" });
            }
            Child::Node(node) => match (node.kind(), node.name()) {
                (Kind::Element, Some(name)) => self.open_element(&node, name)?,
                (Kind::ProcessingInstruction, Some(target)) => {
                    if is_html && node.value().contains('>') {
                        return Err(Code::SERE0015
                            .error("in HTML, a processing instruction cannot contain `>`"));
                    }
                    let gap = if node.value().is_empty() { "" } else { " " };
                    let end = if is_html { ">" } else { "?>" };
                    self.write_raw(&format!("<?{target}{gap}{}{end}", node.value()))?;
                }
                _ => self.write_raw(&format!("<!--{}-->", node.value()))?,
            },
        }
        Ok(())
    }

    fn write_raw(&mut self, text: &str) -> Result<()> {
        self.parameters.escape(
            &self.parameters.normalized(text),
            EscapeContext::Raw,
            self.output,
        )
    }

    /// The element's name in lower case, if the method treats it as HTML.
    fn html_name(&self, name: &QName) -> Option<String> {
        let (is_bare, is_xhtml) = (
            name.namespace().is_empty(),
            name.namespace() == html::XHTML_NAMESPACE,
        );
        let is_html = match self.parameters.method {
            Method::Html => is_bare || (is_xhtml && self.is_html5),
            Method::Xhtml => is_xhtml || (is_bare && self.is_html5),
            _ => false,
        };
        is_html.then(|| name.local().to_ascii_lowercase())
    }

    fn prefix<'name>(&self, name: &'name QName) -> &'name str {
        if self.is_html5 && html::is_unprefixed(name.namespace()) {
            ""
        } else {
            name.prefix()
        }
    }

    fn tag(&self, name: &QName) -> String {
        if self.prefix(name).is_empty() {
            name.local().to_owned()
        } else {
            name.to_string()
        }
    }

    fn open_element(&mut self, element: &Node, name: &QName) -> Result<()> {
        let parameters = self.parameters;
        let (tag, html_name) = (self.tag(name), self.html_name(name));
        let html_name = html_name.as_deref();
        let is_html_syntax = html_name.is_some() && parameters.method == Method::Html;
        let is_in_raw_text = self
            .open
            .last()
            .is_some_and(|parent| parent.text_form == TextForm::Raw);
        let outer_namespaces = self.namespaces.len();
        self.output.push('<');
        self.write_raw(&tag)?;
        let attributes = element.attributes().collect::<Result<Vec<_>, _>>()?;
        self.write_namespaces(element, name, &attributes)?;
        for attribute in &attributes {
            self.write_attribute(attribute, html_name, is_in_raw_text)?;
        }
        let children = self.children(element, html_name, &tag)?;
        let is_void =
            children.is_empty() && html_name.is_some_and(|name| html::is_void(name, self.is_html5));
        let is_minimized =
            children.is_empty() && html_name.is_none() && parameters.method != Method::Xhtml;
        self.output
            .push_str(match (is_minimized, is_void && !is_html_syntax) {
                (true, _) => "/>",
                (_, true) => " />",
                _ => ">",
            });
        let is_verbatim = !parameters.indents || self.is_verbatim(element, name, html_name)?;
        let text_form = if is_in_raw_text
            || (is_html_syntax && matches!(html_name, Some("script" | "style")))
        {
            TextForm::Raw
        } else if !is_html_syntax && parameters.cdata_section_elements.contains(name) {
            TextForm::Cdata
        } else {
            TextForm::Escaped
        };
        self.open.push(OpenElement {
            tag,
            indents: !is_verbatim && self.can_indent(&children),
            is_verbatim: is_verbatim || children.iter().any(is_significant_text),
            children: children.into_iter(),
            text_form,
            has_end_tag: !is_void && !is_minimized,
            outer_namespaces,
        });
        Ok(())
    }

    fn close_element(&mut self) {
        let Some(element) = self.open.pop() else {
            return;
        };
        self.namespaces.truncate(element.outer_namespaces);
        if element.indents {
            new_line(self.open.len(), self.output);
        }
        if element.has_end_tag {
            self.output
                .extend(["</", &self.parameters.normalized(&element.tag), ">"]);
        }
    }

    fn children(&self, element: &Node, html_name: Option<&str>, tag: &str) -> Result<Vec<Child>> {
        let mut children = Vec::new();
        let adds_content_type = self.parameters.includes_content_type && html_name == Some("head");
        if adds_content_type {
            children.push(Child::ContentType(
                tag[..tag.len() - "head".len()].to_owned(),
            ));
        }
        for child in element.children() {
            let child = child?;
            if !(adds_content_type && self.is_content_type(&child)?) {
                add_node(child, &mut children)?;
            }
        }
        Ok(children)
    }

    fn is_content_type(&self, node: &Node) -> Result<bool> {
        if node.name().and_then(|name| self.html_name(name)).as_deref() != Some("meta") {
            return Ok(false);
        }
        for attribute in node.attributes() {
            let attribute = attribute?;
            if attribute
                .name()
                .is_some_and(|name| name.local().eq_ignore_ascii_case("http-equiv"))
            {
                return Ok(trim(attribute.value()).eq_ignore_ascii_case("content-type"));
            }
        }
        Ok(false)
    }

    fn is_verbatim(&self, element: &Node, name: &QName, html_name: Option<&str>) -> Result<bool> {
        let is_suppressed = |listed: &QName| {
            listed == name
                || (html_name.is_some() && self.html_name(listed).as_deref() == html_name)
        };
        Ok(self.open.last().is_some_and(|parent| parent.is_verbatim)
            || html_name.is_some_and(|name| html::is_formatted(name) || html::is_inline(name))
            || self
                .parameters
                .suppress_indentation
                .iter()
                .any(is_suppressed)
            || attribute(element, XML_NAMESPACE, "space")?
                .is_some_and(|space| space.value() == "preserve"))
    }

    fn can_indent(&self, children: &[Child]) -> bool {
        let is_inline = |child: &Child| match child {
            Child::Node(node) if node.kind() == Kind::ProcessingInstruction => {
                self.parameters.method == Method::Html
            }
            Child::Node(node) => node
                .name()
                .and_then(|name| self.html_name(name))
                .is_some_and(|name| html::is_inline(&name)),
            _ => is_significant_text(child),
        };
        children
            .iter()
            .any(|child| !matches!(child, Child::Text(_)))
            && !children.iter().any(is_inline)
    }

    fn write_namespaces(
        &mut self,
        element: &Node,
        name: &QName,
        attributes: &[Node],
    ) -> Result<()> {
        let own_prefix = self.prefix(name);
        let declared = if self.open.is_empty() {
            element.namespaces_in_scope()?
        } else {
            element.namespace_declarations()?
        };
        for (prefix, uri) in declared {
            let is_dropped = self.is_html5 && html::is_unprefixed(uri) && !prefix.is_empty();
            if !is_dropped && (prefix != own_prefix || uri == name.namespace()) {
                self.declare(prefix, uri)?;
            }
        }
        self.declare(own_prefix, name.namespace())?;
        for name in attributes
            .iter()
            .filter_map(Node::name)
            .filter(|name| !name.prefix().is_empty())
        {
            self.declare(name.prefix(), name.namespace())?;
        }
        Ok(())
    }

    /// Writes a declaration unless it is in force already.
    fn declare(&mut self, prefix: &str, uri: &str) -> Result<()> {
        let in_force = self
            .namespaces
            .iter()
            .rev()
            .find(|binding| same_text(&binding.0, prefix))
            .map_or("", |binding| &binding.1);
        let is_impossible =
            uri.is_empty() && !prefix.is_empty() && !self.parameters.undeclares_prefixes;
        if same_text(in_force, uri) || prefix == "xml" || is_impossible {
            return Ok(());
        }
        self.namespaces.push((prefix.to_owned(), uri.to_owned()));
        self.output.push_str(if prefix.is_empty() {
            " xmlns"
        } else {
            " xmlns:"
        });
        self.write_raw(prefix)?;
        self.output.push_str("=\"");
        self.parameters
            .escape(uri, EscapeContext::Attribute, self.output)?;
        self.output.push('"');
        Ok(())
    }

    fn write_attribute(
        &mut self,
        attribute: &Node,
        html_element: Option<&str>,
        is_in_raw_text: bool,
    ) -> Result<()> {
        let parameters = self.parameters;
        let (Some(name), value) = (attribute.name(), attribute.value()) else {
            return Ok(());
        };
        self.write_raw(&format!(" {name}"))?;
        let is_html_syntax = html_element.is_some() && parameters.method == Method::Html;
        let html_names = html_element
            .filter(|_| name.namespace().is_empty())
            .map(|element| (element, name.local().to_ascii_lowercase()));
        let is_boolean = |(_, own): &(&str, String)| {
            html::is_boolean_attribute(own) && value.eq_ignore_ascii_case(own)
        };
        if is_html_syntax && html_names.as_ref().is_some_and(is_boolean) {
            return Ok(());
        }
        let place = match (is_in_raw_text && !value.contains('"'), is_html_syntax) {
            (true, _) => EscapeContext::Raw,
            (_, true) => EscapeContext::HtmlAttribute,
            _ => EscapeContext::Attribute,
        };
        self.output.push_str("=\"");
        if parameters.escapes_uri_attributes
            && html_names.is_some_and(|(element, own)| html::is_uri_attribute(element, &own))
        {
            parameters.escape(
                &escape_html_uri(&normalize(value, "NFC").unwrap_or_default()),
                place,
                self.output,
            )?;
        } else {
            parameters.expand(value, place, self.output)?;
        }
        self.output.push('"');
        Ok(())
    }
}

fn is_significant_text(child: &Child) -> bool {
    matches!(child, Child::Text(text) if !trim(text).is_empty())
}
