//! Functions on URIs (chapter 6).
//!
//! A stored document's URI is any text, and mostly a relative path. So in a query that has no
//! absolute base URI of its own, as on a database, `fn:resolve-uri` takes any base.

use super::accessors::any_uri;
use super::call::Call;
use super::registry::Registry;
use crate::error::{Code, Result, quoted};
use crate::uri::{
    Parts, escape_html_uri, is_valid_uri, percent_encode, resolve_against_name, resolve_uri,
};
use crate::value::Sequence;

pub(super) fn register(registry: &mut Registry) {
    registry.add(
        "resolve-uri(xs:string?, [xs:string]) as xs:anyURI?",
        resolve,
    );
    registry.add("encode-for-uri(xs:string?) as xs:string", |call| {
        let is_kept = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.~".contains(&byte);
        Ok(percent_encode(&call.text(0)?, is_kept).into())
    });
    registry.add("iri-to-uri(xs:string?) as xs:string", |call| {
        let is_kept = |byte: u8| byte.is_ascii_graphic() && !b"<>\"{}|\\^`".contains(&byte);
        Ok(percent_encode(&call.text(0)?, is_kept).into())
    });
    registry.add("escape-html-uri(xs:string?) as xs:string", |call| {
        Ok(escape_html_uri(&call.text(0)?).into())
    });
}

fn resolve(call: &mut Call) -> Result<Sequence> {
    let Some(reference) = call.optional_text(0)? else {
        return Ok(Sequence::EMPTY);
    };
    if !is_valid_uri(&reference) {
        return Err(Code::FORG0002.error(format!("{} is not a URI", quoted(&reference))));
    }
    if !Parts::of(&reference).scheme.is_empty() {
        return Ok(any_uri(reference).into());
    }
    let base = call
        .optional_text(1)?
        .or(call.statics().base_uri.as_deref().map(Into::into));
    let base = base.ok_or_else(|| Code::FONS0005.error("the query has no base URI"))?;
    let parts = Parts::of(&base);
    let is_absolute =
        !parts.scheme.is_empty() && (!parts.authority.is_empty() || parts.path.starts_with('/'));
    let own_base = call.statics().base_uri.as_deref();
    let is_strict = own_base.is_some_and(|own| !Parts::of(own).scheme.is_empty());
    if is_strict && !(is_absolute && is_valid_uri(&base) && parts.fragment.is_empty()) {
        return Err(Code::FORG0002.error(format!("{} cannot be a base URI", quoted(&base))));
    }
    let resolved = match is_absolute {
        true => resolve_uri(&reference, &base),
        false => resolve_against_name(&reference, &base),
    };
    Ok(any_uri(resolved).into())
}
