//! Serialization parameters given as a map or as an `output:serialization-parameters` element.

use tamarack_document::{Kind, Node, QName};

use super::Parameters;
use crate::error::{Code, Error, Result, quoted};
use crate::functions::{Options, attribute, namespace_of};
use crate::syntax::namespaces::OUTPUT;
use crate::value::lexical::trim;
use crate::value::{Atomic, Item, Map};

/// The type that each parameter has in a map.
const TYPES: [(&str, &str); 20] = [
    ("allow-duplicate-names", "xs:boolean?"),
    ("byte-order-mark", "xs:boolean?"),
    ("cdata-section-elements", "xs:QName*"),
    ("doctype-public", "xs:string?"),
    ("doctype-system", "xs:string?"),
    ("encoding", "xs:string?"),
    ("escape-uri-attributes", "xs:boolean?"),
    ("html-version", "xs:decimal?"),
    ("include-content-type", "xs:boolean?"),
    ("indent", "xs:boolean?"),
    ("item-separator", "xs:string?"),
    ("json-node-output-method", "xs:anyAtomicType?"),
    ("media-type", "xs:string?"),
    ("method", "xs:anyAtomicType?"),
    ("normalization-form", "xs:string?"),
    ("omit-xml-declaration", "xs:boolean?"),
    ("standalone", "xs:boolean?"),
    ("suppress-indentation", "xs:QName*"),
    ("undeclare-prefixes", "xs:boolean?"),
    ("version", "xs:string?"),
];

impl Parameters {
    /// The parameters that the second argument of `fn:serialize` gives as a map.
    pub fn from_map(map: &Map) -> Result<Parameters> {
        let mut parameters = Parameters {
            omits_xml_declaration: Some(true),
            ..Parameters::default()
        };
        let options = Options(Some(map));
        for (name, sequence_type) in TYPES {
            let mut texts = Vec::new();
            for item in options.get(name, sequence_type)?.unwrap_or_default() {
                texts.push(match item {
                    Item::Atomic(Atomic::QName(name)) => {
                        format!("Q{{{}}}{}", name.namespace(), name.local())
                    }
                    _ => item.string_value()?.into_owned(),
                });
            }
            if !texts.is_empty() {
                parameters.set(name, &texts.join(" "), &|_| None)?;
            }
        }
        if let Some(Item::Map(characters)) = options
            .get("use-character-maps", "map(*)?")?
            .and_then(|value| value.first())
        {
            for (character, replacement) in characters.iter() {
                let replacement = replacement.as_single().and_then(Item::as_atomic);
                let (Atomic::String(character), Some(Atomic::String(replacement))) =
                    (character, replacement)
                else {
                    return Err(
                        Code::XPTY0004.error("use-character-maps must map strings to strings")
                    );
                };
                let character = character.parse().map_err(|_| {
                    Code::SEPM0016.error(format!("{} is not one character", quoted(character)))
                })?;
                parameters
                    .character_map
                    .insert(character, replacement.to_string());
            }
        }
        Ok(parameters)
    }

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
