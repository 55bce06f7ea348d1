//! The pictures of `fn:format-dateTime` (section 9.8.4): literal text, and markers in brackets.

use super::numbering::{Case, DigitPattern, Numbering, has_digit};
use crate::error::{Code, Result, quoted};
use crate::value::lexical::is_whitespace;

const MAXIMUM_WIDTH: usize = 10_000;

#[derive(Clone, Debug)]
pub(super) enum Part {
    Literal(String),
    Marker(Marker),
}

#[derive(Clone, Debug)]
pub(super) struct Marker {
    pub component: char,
    pub presentation: Presentation,
    /// `o` for an ordinal, `t` for a traditional form.
    pub modifier: Option<char>,
    pub least_width: usize,
    pub most_width: Option<usize>,
}

#[derive(Clone, Debug)]
pub(super) enum Presentation {
    Number(Numbering),
    Name(Case),
    /// The digits of a fraction of a second. The pattern is for the digits in reverse.
    Fraction(DigitPattern),
    /// A timezone's offset in hours and minutes.
    Offset(DigitPattern),
    /// A timezone's military letter.
    Letter,
}

pub(super) fn read(picture: &str) -> Result<Vec<Part>> {
    let invalid =
        |cause: &str| Code::FOFD1340.error(format!("the picture {} {cause}", quoted(picture)));
    let mut parts = Vec::new();
    let mut rest = picture;
    while let Some(index) = rest.find(['[', ']']) {
        let (bracket, after) = rest[index..].split_at(1);
        if let Some(after) = after.strip_prefix(bracket) {
            parts.push(Part::Literal(rest[..=index].to_owned()));
            rest = after;
            continue;
        }
        let (marker, after) = after
            .split_once(']')
            .filter(|_| bracket == "[")
            .ok_or_else(|| invalid("has an unmatched bracket"))?;
        parts.push(Part::Literal(rest[..index].to_owned()));
        let read = read_marker(&marker.replace(is_whitespace, ""));
        parts.push(Part::Marker(read.ok_or_else(|| {
            invalid(&format!("has the invalid marker [{marker}]"))
        })?));
        rest = after;
    }
    parts.push(Part::Literal(rest.to_owned()));
    Ok(parts)
}

fn read_marker(text: &str) -> Option<Marker> {
    let component = text
        .chars()
        .next()
        .filter(|component| "YMDdFWwHhPmsfZzCE".contains(*component))?;
    let (token, width) = text[1..]
        .rsplit_once(',')
        .map_or((&text[1..], None), |(token, width)| (token, Some(width)));
    let (token, modifier) = match token.strip_suffix(['a', 't', 'c', 'o']) {
        Some(first) if !first.is_empty() => (first, token.chars().next_back()),
        _ => (token, None),
    };
    let (least_width, most_width) = width.map_or(Some((0, None)), read_width)?;
    let presentation = presentation(component, token)
        .or_else(|| presentation(component, "").filter(|_| !has_digit(token)))?;
    let mut marker = Marker {
        component,
        presentation,
        modifier,
        least_width,
        most_width,
    };
    marker.reconcile_widths(width.is_some());
    Some(marker)
}

fn read_width(text: &str) -> Option<(usize, Option<usize>)> {
    let bound = |text: &str| match text {
        "*" => Some(None),
        _ if text.starts_with('+') => None,
        _ => text
            .parse::<usize>()
            .ok()
            .filter(|width| *width > 0)
            .map(Some),
    };
    let (least, most) = text.split_once('-').unwrap_or((text, "*"));
    let (least, most) = (bound(least)?.unwrap_or(0), bound(most)?);
    (least <= most.unwrap_or(usize::MAX).min(MAXIMUM_WIDTH)).then_some((least, most))
}

/// `None` if the token is malformed, or does not suit the component. The empty token is the
/// default.
fn presentation(component: char, token: &str) -> Option<Presentation> {
    let case = match token {
        "N" => Some(Case::Upper),
        "n" => Some(Case::Lower),
        "Nn" => Some(Case::Title),
        _ => None,
    };
    Some(match (component, token, case) {
        ('M' | 'F' | 'P' | 'C' | 'E' | 'Z' | 'z', _, Some(case)) => Presentation::Name(case),
        ('F', "", _) => Presentation::Name(Case::Title),
        ('P', ..) => Presentation::Name(Case::Lower),
        ('C' | 'E', ..) => Presentation::Name(Case::Upper),
        ('Z' | 'z', "Z", _) => Presentation::Letter,
        ('Z' | 'z', "", _) => presentation(component, "01:01")?,
        ('m' | 's', "", _) => presentation(component, "01")?,
        (_, "", _) => presentation(component, "1")?,
        ('f' | 'Z' | 'z', ..) if !has_digit(token) => return None,
        ('f', ..) => Presentation::Fraction(DigitPattern::read(token.chars().rev())?),
        ('Z' | 'z', ..) => Presentation::Offset(DigitPattern::read(token.chars())?),
        (_, _, Some(_)) => return None,
        _ => Presentation::Number(Numbering::read(token)?),
    })
}

impl Marker {
    /// Lets the width modifier lengthen a pattern of digits, and the pattern limit the width.
    fn reconcile_widths(&mut self, has_width: bool) {
        let (Presentation::Number(Numbering::Digits(pattern)) | Presentation::Fraction(pattern)) =
            &mut self.presentation
        else {
            return;
        };
        let signs = pattern.mandatory + pattern.optional;
        if self.component == 'f' {
            self.most_width = self.most_width.map(|most| most.max(signs));
        }
        if !has_width && signs > 1 {
            self.most_width = Some(signs);
        }
        pattern.mandatory = pattern.mandatory.max(self.least_width);
        pattern.optional = signs.saturating_sub(pattern.mandatory);
    }
}
