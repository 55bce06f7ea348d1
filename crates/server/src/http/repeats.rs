//! Refusing JSON that gives a field twice, of which a parser would keep the last value alone.

use std::collections::HashSet;
use std::fmt;

use serde::de::{Deserialize, Deserializer, Error, MapAccess, SeqAccess, Visitor};

pub fn check(text: &[u8]) -> serde_json::Result<()> {
    serde_json::from_slice(text).map(|Checked| ())
}

/// Any value in which no object has a field twice.
struct Checked;

impl<'text> Deserialize<'text> for Checked {
    fn deserialize<D: Deserializer<'text>>(input: D) -> Result<Checked, D::Error> {
        input.deserialize_any(Checked)
    }
}

impl<'text> Visitor<'text> for Checked {
    type Value = Checked;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("any JSON")
    }

    fn visit_map<A: MapAccess<'text>>(self, mut fields: A) -> Result<Checked, A::Error> {
        let mut seen = HashSet::new();
        while let Some((name, Checked)) = fields.next_entry::<String, _>()? {
            // A field has two spellings, such as `no_index` and `noIndex`.
            if !seen.insert(name.replace('_', "").to_ascii_lowercase()) {
                return Err(A::Error::custom(format!("{name} is given twice")));
            }
        }
        Ok(self)
    }

    fn visit_seq<A: SeqAccess<'text>>(self, mut items: A) -> Result<Checked, A::Error> {
        while let Some(Checked) = items.next_element()? {}
        Ok(self)
    }

    fn visit_unit<E>(self) -> Result<Checked, E> {
        Ok(self)
    }

    fn visit_bool<E>(self, _: bool) -> Result<Checked, E> {
        Ok(self)
    }

    fn visit_i64<E>(self, _: i64) -> Result<Checked, E> {
        Ok(self)
    }

    fn visit_u64<E>(self, _: u64) -> Result<Checked, E> {
        Ok(self)
    }

    fn visit_f64<E>(self, _: f64) -> Result<Checked, E> {
        Ok(self)
    }

    fn visit_str<E>(self, _: &str) -> Result<Checked, E> {
        Ok(self)
    }
}
