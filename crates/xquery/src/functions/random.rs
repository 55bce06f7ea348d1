//! `fn:random-number-generator` (section 4.9), on the SplitMix64 generator.

use std::hash::BuildHasher;

use foldhash::quality::FixedState;

use super::call::{Call, NativeFunction};
use super::registry::Registry;
use super::signature::ValueType;
use crate::error::Result;
use crate::value::{Function, Map, Sequence};

const GENERATOR_TYPE: &str = "map(xs:string, item())";

pub(super) fn register(registry: &mut Registry) {
    registry
        .add(
            "random-number-generator([xs:anyAtomicType?]) as map(xs:string, item())",
            seeded,
        )
        .flag(|flags| flags.reads_clock = true);
}

fn seeded(call: &mut Call) -> Result<Sequence> {
    let seed = match call.optional_text(0)? {
        Some(seed) => FixedState::default().hash_one(seed),
        None => call.context.now().local() as u64,
    };
    Ok(generator(seed))
}

fn advance(state: &mut u64) -> u64 {
    *state = state.wrapping_add(0x9E37_79B9_7F4A_7C15);
    let mixed = (*state ^ (*state >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    mixed ^ (mixed >> 31)
}

fn generator(mut state: u64) -> Sequence {
    let number = (advance(&mut state) >> 11) as f64 / (1u64 << 53) as f64;
    let next = function(&[], GENERATOR_TYPE, move |_| Ok(generator(state)));
    let permute = function(&["item()*"], "item()*", move |mut arguments| {
        let mut items = arguments.pop().unwrap_or_default().into_vec()?;
        let mut state = !state;
        for last in 1..items.len() {
            items.swap(last, (advance(&mut state) % (last as u64 + 1)) as usize);
        }
        Ok(items.into())
    });
    Map::from_iter([
        ("number".into(), number.into()),
        ("next".into(), next),
        ("permute".into(), permute),
    ])
    .into()
}

fn function(
    parameters: &[&'static str],
    result: &'static str,
    body: impl Fn(Vec<Sequence>) -> Result<Sequence> + 'static,
) -> Sequence {
    let native = NativeFunction {
        parameters: parameters.iter().copied().map(ValueType::read).collect(),
        result: ValueType::read(result),
        body: Box::new(body),
    };
    Function::new(None, parameters.len(), native).into()
}
