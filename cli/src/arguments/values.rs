//! Reading the values of flags.

use std::time::Duration;

use tamarack_document::reader::Encoding;
use tonic::codegen::http::uri::{Authority, Uri};

pub fn parse_encoding(label: &str) -> Result<Encoding, &'static str> {
    Encoding::for_label(label).ok_or("not a known encoding; try UTF-8, windows-1252 or Shift_JIS")
}

pub fn parse_size(text: &str) -> Result<u64, &'static str> {
    let text = text.to_ascii_uppercase();
    let unit = text.trim_start_matches(|character: char| character.is_ascii_digit());
    let shift = match unit.trim_start() {
        "" | "B" => Some(0),
        "K" | "KB" | "KIB" => Some(10),
        "M" | "MB" | "MIB" => Some(20),
        "G" | "GB" | "GIB" => Some(30),
        _ => None,
    };
    let number = text[..text.len() - unit.len()].parse::<u64>().ok();
    let size = number
        .zip(shift)
        .and_then(|(number, shift)| number.checked_mul(1 << shift));
    size.ok_or("expected a whole number of bytes, or one with K, M or G")
}

pub fn parse_seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text
        .parse()
        .ok()
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    seconds
        .filter(|time| time.as_millis() > 0)
        .ok_or("expected a number of seconds, from 0.001")
}

pub fn parse_duration(text: &str) -> Result<Duration, &'static str> {
    let unit = text.trim_start_matches(|character: char| character.is_ascii_digit());
    let number = text[..text.len() - unit.len()].parse::<u64>().ok();
    let factor = match unit {
        "" if number == Some(0) => Some(0),
        "s" => Some(1),
        "m" => Some(60),
        "h" => Some(3600),
        "d" => Some(86_400),
        "w" => Some(7 * 86_400),
        _ => None,
    };
    let seconds = number
        .zip(factor)
        .and_then(|(number, factor)| number.checked_mul(factor));
    seconds
        .map(Duration::from_secs)
        .ok_or("expected 0, or a whole number with s, m, h, d or w")
}

/// The server reads it. An empty one, as from an unset variable, would mean the present.
pub fn parse_version(text: &str) -> Result<String, &'static str> {
    match text.trim() {
        "" => Err("expected a version or a time"),
        text => Ok(text.to_owned()),
    }
}

pub fn parse_variable(text: &str) -> Result<(String, String), &'static str> {
    // The namespace in Q{uri}name may hold an equals sign of its own.
    let local_start = if text.starts_with("Q{") {
        text.find('}').unwrap_or(0)
    } else {
        0
    };
    let sign = local_start + text[local_start..].find('=').ok_or("expected NAME=VALUE")?;
    match text[..sign].trim_start_matches('$') {
        "" => Err("expected NAME=VALUE"),
        name => Ok((name.to_owned(), text[sign + 1..].to_owned())),
    }
}

/// In minutes east of UTC.
pub fn parse_timezone(text: &str) -> Result<i16, &'static str> {
    if text == "Z" || text == "UTC" {
        return Ok(0);
    }
    let offset = || {
        let (sign, rest) = text.split_at_checked(1)?;
        let (hours, minutes) = rest.split_once(':').unwrap_or((rest, "0"));
        let minutes = minutes.parse::<u8>().ok().filter(|&minutes| minutes < 60)?;
        let total = 60 * i16::from(hours.parse::<u8>().ok()?) + i16::from(minutes);
        match sign {
            "+" if total <= 14 * 60 => Some(total),
            "-" if total <= 14 * 60 => Some(-total),
            _ => None,
        }
    };
    offset().ok_or("expected Z, or an offset from -14:00 to +14:00")
}

pub fn parse_address(text: &str) -> Result<String, &'static str> {
    let (host, port) = text.rsplit_once(':').unwrap_or(("", text));
    let port: u16 = port
        .parse()
        .map_err(|_| "expected HOST:PORT, or a port alone")?;
    let host = if host.is_empty() { "127.0.0.1" } else { host };
    Ok(format!("{host}:{port}"))
}

/// Gives `http://HOST:PORT` or `https://HOST:PORT`, so that one address has one spelling.
pub fn parse_url(text: &str) -> Result<String, &'static str> {
    let text = text.trim();
    let (scheme, address) = text.split_once("://").unwrap_or(("http", text));
    let url = format!("{scheme}://{}", address.trim_end_matches('/'));
    let is_address = |uri: Uri| {
        // A port that is no 16-bit number parses as none, and the call would go to the default one.
        let is_host_alone = uri.authority().map(Authority::as_str) == uri.host();
        matches!(scheme, "http" | "https")
            && uri.path() == "/"
            && !address.contains(['?', '#', '@'])
            && uri.host().is_some_and(|it| !it.is_empty())
            && (is_host_alone || uri.port().is_some())
    };
    match url.parse().is_ok_and(is_address) {
        true => Ok(url),
        false => Err("not a server's address: write http://HOST:PORT"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_has_a_valid_port_or_none() {
        for url in ["http://a.test", "https://a.test:7425", "http://[::1]"] {
            assert_eq!(parse_url(url).as_deref(), Ok(url));
        }
        for url in ["a.test:74250", "a.test:7425x", "http://[::1]:74250"] {
            assert!(parse_url(url).is_err(), "{url}");
        }
    }

    #[test]
    fn an_address_has_nothing_but_a_host_and_a_port() {
        for url in ["a.test:1/b", "a.test:1?b=c", "a.test:1#b", "me@a.test:1"] {
            assert!(parse_url(url).is_err(), "{url}");
        }
    }
}
