//! A request's parameters, as values for its expressions.

use tamarack_proto::shard as api;
use tamarack_xquery::Result;
use tamarack_xquery::value::{Atomic, Item, Sequence, stand_ins};

pub fn sequence_of(parameter: &api::Parameter) -> Result<Sequence> {
    if !parameter.stored {
        return parameter
            .values
            .iter()
            .map(|value| Ok(Item::from(atomic_of(value)?)))
            .collect();
    }
    let values = parameter
        .values
        .iter()
        .map(atomic_of)
        .collect::<Result<Vec<_>>>()?;
    let (count, tree) = (values.len() as u32, stand_ins(values));
    (0..count)
        .map(|index| Ok(Item::from(tree.node(index)?)))
        .collect()
}

pub fn atomic_of(value: &api::Atomic) -> Result<Atomic> {
    Atomic::from_wire(&value.r#type, &value.text)
}
