//! Serialization parameters given to `fn:serialize` as a map.

use super::options::Options;
use crate::error::{Code, Result, quoted};
use crate::serialize::Parameters;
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

/// The parameters that the second argument of `fn:serialize` gives as a map.
pub(super) fn parameters_from_map(map: &Map) -> Result<Parameters> {
    let mut parameters = Parameters::default();
    parameters.omits_xml_declaration = Some(true);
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
                return Err(Code::XPTY0004.error("use-character-maps must map strings to strings"));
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
