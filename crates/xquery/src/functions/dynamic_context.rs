//! Context functions (chapter 15).

use super::accessors::any_uri;
use super::call::{Call, Flags};
use super::dates::timezone_as_duration;
use super::registry::Registry;
use crate::error::Result;
use crate::value::{Atomic, AtomicType, Sequence};

pub(super) fn register(registry: &mut Registry) {
    let reads_clock = |flags: &mut Flags| flags.reads_clock = true;
    registry
        .add("position() as xs:integer", |call| {
            Ok(call.context.focus_position()?.into())
        })
        .flag(|flags| flags.reads_position = true);
    registry
        .add("last() as xs:integer", |call| {
            Ok(call.context.focus_size()?.into())
        })
        .flag(|flags| flags.reads_size = true);
    registry
        .add("current-dateTime() as xs:dateTimeStamp", |call| {
            now(call, AtomicType::DateTimeStamp)
        })
        .flag(reads_clock);
    registry
        .add("current-date() as xs:date", |call| {
            now(call, AtomicType::Date)
        })
        .flag(reads_clock);
    registry
        .add("current-time() as xs:time", |call| {
            now(call, AtomicType::Time)
        })
        .flag(reads_clock);
    registry.add("implicit-timezone() as xs:dayTimeDuration", |call| {
        Ok(timezone_as_duration(call.context.timezone()).into())
    });
    registry.add("default-collation() as xs:string", |call| {
        Ok(call.statics().default_collation.uri().into())
    });
    registry.add("default-language() as xs:language", |_| {
        Ok(Atomic::DerivedString(AtomicType::Language, "en".into()).into())
    });
    registry.add("static-base-uri() as xs:anyURI?", |call| {
        Ok(Sequence::optional(
            call.statics().base_uri.as_deref().map(any_uri),
        ))
    });
}

fn now(call: &Call, kind: AtomicType) -> Result<Sequence> {
    Ok(Atomic::Moment(kind, call.context.now().restricted_to(kind)).into())
}
