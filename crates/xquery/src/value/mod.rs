//! The data model: atomic values, items and sequences, and the operators on them.
//!
//! [`Atomic`] owns its data and may cross threads, so it is what constants, sort keys and shards
//! exchange. [`Item`] and [`Sequence`] hold nodes and functions, and stay on the thread that
//! evaluates. All are cheap to clone.
//!
//! The submodules use each other because the data model is recursive: maps and arrays are items
//! that hold sequences, a converted value is an atomic value that holds another, and casts and
//! comparisons both take and define these values.

mod arithmetic;
mod array;
mod atomic;
mod atomic_type;
mod cast;
mod collation;
mod compare;
mod converted;
mod decimal;
mod deep_equal;
mod duration;
mod element;
mod encoding;
mod floating;
mod function;
mod integer;
mod item;
mod key;
pub mod lexical;
mod map;
mod moment;
mod prefixes;
mod release;
mod sequence;
mod sort;

pub use arithmetic::{Arithmetic, arithmetic, negate, unary_plus};
pub use array::Array;
pub use atomic::{Atomic, Text};
pub use atomic_type::AtomicType;
pub use cast::{cast, cast_text, cast_text_to_qname};
pub use collation::Collation;
pub use compare::{Comparer, Comparison};
pub(crate) use converted::declarations_of;
pub use converted::{
    Converted, Declarations, FieldView, annotation, converted, deferred, no_field, stand_ins,
};
pub use decimal::{Decimal, Rounding};
pub use duration::Duration;
pub(crate) use element::{attribute, namespace_of, namespaces_with_xml};
pub use encoding::EncodedValue;
pub use floating::parse_double;
pub use function::Function;
pub use integer::Integer;
pub use item::Item;
pub(crate) use item::is_untyped;
pub use key::{GroupIndex, Key};
pub use map::Map;
pub use moment::{Moment, Timezone, parse_timezone};
pub use prefixes::Prefixes;
pub(crate) use sequence::check_item_count;
pub use sequence::{Items, Sequence, SequenceBuilder};
pub use sort::sorted_indexes;
