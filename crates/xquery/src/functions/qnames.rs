//! Functions on QNames and on the namespaces in scope (chapter 10).

use tamarack_document::QName;

use super::accessors::any_uri;
use super::call::Call;
use super::registry::Registry;
use crate::error::{Code, Error, Result, quoted};
use crate::value::lexical::split_qname;
use crate::value::{
    Atomic, AtomicType, Item, Sequence, cast_text_to_qname, namespace_of, namespaces_with_xml,
};

pub(super) fn register(registry: &mut Registry) {
    registry.add(
        "resolve-QName(xs:string?, element()) as xs:QName?",
        resolve_qname,
    );
    registry.add("QName(xs:string?, xs:string) as xs:QName", qname);
    registry.add("prefix-from-QName(xs:QName?) as xs:NCName?", |call| {
        Ok(name_part(call, QName::prefix))
    });
    registry.add("local-name-from-QName(xs:QName?) as xs:NCName?", |call| {
        Ok(name_part(call, QName::local))
    });
    registry.add(
        "namespace-uri-from-QName(xs:QName?) as xs:anyURI?",
        |call| {
            Ok(Sequence::optional(
                name(call).map(|name| any_uri(name.namespace())),
            ))
        },
    );
    registry.add(
        "namespace-uri-for-prefix(xs:string?, element()) as xs:anyURI?",
        namespace_uri_for_prefix,
    );
    registry.add("in-scope-prefixes(element()) as xs:string*", |call| {
        Ok(namespaces_with_xml(call.required_node(0)?)?
            .into_iter()
            .map(|binding| Item::from(binding.0))
            .collect())
    });
}

fn name<'a>(call: &Call<'a>) -> Option<&'a QName> {
    match call.atomic(0) {
        Some(Atomic::QName(name)) => Some(name),
        _ => None,
    }
}

fn name_part(call: &Call, part: fn(&QName) -> &str) -> Sequence {
    let part = name(call).map(part).filter(|part| !part.is_empty());
    Sequence::optional(part.map(|part| Atomic::DerivedString(AtomicType::NcName, part.into())))
}

fn not_a_qname(text: &str) -> Error {
    Code::FOCA0002.error(format!("{} is not a QName", quoted(text)))
}

fn resolve_qname(call: &mut Call) -> Result<Sequence> {
    let Some(text) = call.optional_text(0)? else {
        return Ok(Sequence::EMPTY);
    };
    let (prefix, _) = split_qname(&text).ok_or_else(|| not_a_qname(&text))?;
    let namespace = namespace_of(call.required_node(1)?, prefix)?;
    Ok(cast_text_to_qname(&text, |_| namespace)?.into())
}

fn qname(call: &mut Call) -> Result<Sequence> {
    let (namespace, text) = (call.text(0)?, call.text(1)?);
    let (prefix, local) = split_qname(&text).ok_or_else(|| not_a_qname(&text))?;
    if namespace.is_empty() && !prefix.is_empty() {
        return Err(
            Code::FOCA0002.error(format!("{} has a prefix but no namespace", quoted(&text)))
        );
    }
    Ok(QName::new(prefix, &namespace, local).into())
}

fn namespace_uri_for_prefix(call: &mut Call) -> Result<Sequence> {
    Ok(Sequence::optional(
        namespace_of(call.required_node(1)?, &call.text(0)?)?.map(any_uri),
    ))
}
