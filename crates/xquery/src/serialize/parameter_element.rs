//! Serialization parameters given as an `output:serialization-parameters` element.

use tamarack_document::{Kind, Node, QName};

use super::Parameters;
use crate::error::{Code, Error, Result};
use crate::syntax::namespaces::OUTPUT;
use crate::value::lexical::trim;
use crate::value::{attribute, namespace_of};

impl Parameters {
    /// The parameters of an `output:serialization-parameters` element.
    pub fn from_element(element: &Node) -> Result<Parameters> {
        let is_expected = |name: &QName| name.is(OUTPUT, "serialization-parameters");
        if element.kind() != Kind::Element || !element.name().is_some_and(is_expected) {
            return Err(Code::XPTY0004.error("expected an output:serialization-parameters element"));
        }
        check_attributes(element, &[])?;
        let mut parameters = Parameters::default();
        let mut seen = Vec::new();
        for (name, child) in child_elements(element)? {
            if seen.contains(&name) {
                return Err(Code::SEPM0019
                    .error(format!("the serialization parameter {name} is given twice")));
            }
            match (name.namespace(), name.local()) {
                (OUTPUT, "use-character-maps") => parameters.read_character_map(&child)?,
                (OUTPUT, local) => {
                    check_attributes(&child, &["value"])?;
                    let resolve =
                        |prefix: &str| Some(namespace_of(&child, prefix).ok()??.to_owned());
                    let outcome =
                        parameters.set(local, required(&child, "value")?.value(), &resolve);
                    outcome.map_err(|error| {
                        if error.is(Code::SESU0007) {
                            error
                        } else {
                            invalid(error.message())
                        }
                    })?;
                }
                ("", _) => return Err(invalid(&format!("<{name}> is in no namespace"))),
                _ => {}
            }
            seen.push(name);
        }
        Ok(parameters)
    }

    /// The parameters of the document that the option `parameter-document` names.
    pub fn from_document(document: &Node) -> Result<Parameters> {
        match child_elements(document)?.as_slice() {
            [(_, root)] => Parameters::from_element(root),
            _ => Err(invalid("the document does not have exactly one element")),
        }
    }

    fn read_character_map(&mut self, maps: &Node) -> Result<()> {
        check_attributes(maps, &[])?;
        for (name, entry) in child_elements(maps)? {
            if !name.is(OUTPUT, "character-map") {
                return Err(invalid(&format!("<{name}> is not a character map")));
            }
            check_attributes(&entry, &["character", "map-string"])?;
            let character = required(&entry, "character")?
                .value()
                .parse()
                .map_err(|_| invalid("only single characters can be mapped"))?;
            if self
                .character_map
                .insert(
                    character,
                    required(&entry, "map-string")?.value().to_owned(),
                )
                .is_some()
            {
                return Err(
                    Code::SEPM0018.error(format!("the character \"{character}\" is mapped twice"))
                );
            }
        }
        Ok(())
    }
}

fn invalid(cause: &str) -> Error {
    Code::SEPM0017.error(format!("invalid serialization parameters: {cause}"))
}

fn child_elements(parent: &Node) -> Result<Vec<(QName, Node)>> {
    let mut elements = Vec::new();
    for child in parent.children() {
        let child = child?;
        match (child.kind(), child.name()) {
            (Kind::Element, Some(name)) => elements.push((name.clone(), child)),
            (Kind::Text, _) if !trim(child.value()).is_empty() => {
                return Err(invalid("text stands among them"));
            }
            _ => {}
        }
    }
    Ok(elements)
}

fn required(element: &Node, name: &str) -> Result<Node> {
    attribute(element, "", name)?
        .ok_or_else(|| invalid(&format!("the attribute {name} is missing")))
}

/// Attributes in other namespaces are extensions, and are ignored.
fn check_attributes(element: &Node, allowed: &[&str]) -> Result<()> {
    for attribute in element.attributes() {
        match attribute?.name() {
            Some(name) if name.namespace().is_empty() && allowed.contains(&name.local()) => {}
            Some(name) if matches!(name.namespace(), "" | OUTPUT) => {
                return Err(invalid(&format!("the attribute {name} is not allowed")));
            }
            _ => {}
        }
    }
    Ok(())
}
