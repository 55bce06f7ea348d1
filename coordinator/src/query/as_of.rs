//! Versions as users name them: by a number or by a time.

use tamarack_proto::versions::{self, FIRST_VERSION, before_history};
use tamarack_xquery::value::{Atomic, AtomicType, Moment};
use tonic::Status;

use crate::catalog::{Collection, State};

const NANOSECONDS_IN_A_VERSION: i128 = 1000;

/// A time without a timezone is in UTC, and a date stands for its start.
pub fn parse(text: &str) -> Result<u64, Status> {
    let text = text.trim();
    let of_time = || {
        let time = text.replacen(' ', "T", 1);
        let moment = Moment::parse(&time, AtomicType::DateTime)
            .or_else(|_| Moment::parse(text, AtomicType::Date));
        let version = moment.ok()?.instant(0).div_euclid(NANOSECONDS_IN_A_VERSION);
        Some(u64::try_from(version.max(0)).unwrap_or(u64::MAX))
    };
    text.parse().ok().or_else(of_time).ok_or_else(|| {
        let shown: String = text.chars().take(60).collect();
        Status::invalid_argument(format!(
            "{shown:?} is neither a version nor a time such as 2026-03-01T12:00:00Z"
        ))
    })
}

/// As an `xs:dateTime` in UTC.
pub fn time_of(version: u64) -> String {
    let moment = Moment::from_local(i128::from(version) * NANOSECONDS_IN_A_VERSION, Some(0));
    moment.map_or_else(String::new, |it| {
        Atomic::Moment(AtomicType::DateTime, it).to_string()
    })
}

/// The version to read for one that was named. Nothing has been committed since the `latest`.
pub fn readable(named: u64, latest: u64) -> Result<u64, Status> {
    match named {
        _ if latest == 0 => Err(Status::failed_precondition(
            "the cluster's feature level is too low for reading the past: upgrade every member first",
        )),
        0 => Err(before_history(named)),
        _ if named > latest.max(versions::now()) => Err(Status::out_of_range(format!(
            "version {named} is in the future: its time is {}",
            time_of(named)
        ))),
        _ => Ok(named.min(latest)),
    }
}

/// The shards know whether they have all of a version. But they have none from before their
/// collection, and cannot tell when release 0.1 stored a document.
pub fn check_known(version: u64, collection: &Collection, catalog: &State) -> Result<(), Status> {
    let horizon =
        versions::now().saturating_sub(collection.history_seconds.saturating_mul(1_000_000));
    let is_known = match collection.created {
        0 => version == FIRST_VERSION || version >= catalog.first_version,
        created => version >= created || version >= horizon.max(collection.earliest),
    };
    is_known
        .then_some(())
        .ok_or_else(|| before_history(version))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_version_is_a_number_or_a_time() {
        let noon = 1_772_366_400_000_000;
        for text in [
            "1772366400000000",
            "2026-03-01T12:00:00Z",
            "2026-03-01 13:00:00+01:00",
            "2026-03-01T12:00:00",
        ] {
            assert_eq!(parse(text).unwrap(), noon, "{text}");
        }
        assert_eq!(parse("2026-03-01").unwrap(), noon - 12 * 3600 * 1_000_000);
        assert_eq!(time_of(noon + 5), "2026-03-01T12:00:00.000005Z");
        assert!(
            ["", "-1", "yesterday", "2026-02-30"]
                .iter()
                .all(|text| parse(text).is_err())
        );
    }
}
