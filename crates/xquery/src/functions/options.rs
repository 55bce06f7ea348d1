//! Options that a function takes in a map (section 1.5).

use super::call::Call;
use super::signature::ValueType;
use crate::error::{Code, Result, quoted};
use crate::value::{Atomic, Item, Map, Sequence};

pub(super) struct Options<'a>(pub Option<&'a Map>);

impl<'a> Options<'a> {
    /// The options in an argument that may be left out.
    pub(super) fn of(call: &Call<'a>, index: usize) -> Options<'a> {
        Options(call.map(index).ok())
    }

    /// An option's value, converted to a sequence type.
    pub fn get(&self, name: &str, sequence_type: &'static str) -> Result<Option<Sequence>> {
        let Some(mut value) = self.0.and_then(|map| map.get(&name.into())).cloned() else {
            return Ok(None);
        };
        match ValueType::read(sequence_type).convert(&mut value) {
            Err(error) if error.is(Code::XPTY0004) => {
                Err(Code::XPTY0004.error(format!("the option {name}: {}", error.message())))
            }
            outcome => outcome.map(|()| Some(value)),
        }
    }

    pub fn boolean(&self, name: &str) -> Result<Option<bool>> {
        let value = self.get(name, "xs:boolean")?;
        Ok(value
            .map(|value| matches!(value.as_single(), Some(Item::Atomic(Atomic::Boolean(true))))))
    }

    /// Which of the choices an option names, or `FOJS0005`.
    pub fn choice<Choice: Copy>(
        &self,
        name: &str,
        choices: &[(&str, Choice)],
    ) -> Result<Option<Choice>> {
        let Some(item) = self.get(name, "xs:string")?.and_then(|value| value.first()) else {
            return Ok(None);
        };
        let text = item.string_value()?;
        match choices.iter().find(|choice| choice.0 == text) {
            Some(choice) => Ok(Some(choice.1)),
            None => Err(Code::FOJS0005.error(format!(
                "{} is not a value of the option {name}",
                quoted(&text)
            ))),
        }
    }
}
