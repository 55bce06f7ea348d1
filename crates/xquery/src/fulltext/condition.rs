//! The tree of a full-text selection whose operands have been evaluated.

use std::ops::RangeInclusive;

use crate::syntax::Unit;

#[derive(Clone, Debug)]
pub(super) enum Condition {
    /// The phrase at this index.
    Phrase(usize),
    Any(Vec<Condition>),
    All(Vec<Condition>),
    Not(Box<Condition>),
    NotIn(Box<Condition>, Box<Condition>),
    /// So many matches, at least, of a phrase or of `Any` or `All` of phrases.
    Repeated(Box<Condition>, usize),
    Filtered(Box<Condition>, Filter),
}

#[derive(Clone, Debug)]
pub(super) enum Filter {
    Ordered,
    Window(i64, Unit),
    Distance(RangeInclusive<i64>, Unit),
    Same(Unit),
    Different(Unit),
    AtStart,
    AtEnd,
    EntireContent,
}

impl Condition {
    pub fn visit(&self, visit: &mut dyn FnMut(&Condition)) {
        visit(self);
        match self {
            Self::Phrase(_) => {}
            Self::Any(parts) | Self::All(parts) => parts.iter().for_each(|it| it.visit(visit)),
            Self::Not(inner) | Self::Repeated(inner, _) | Self::Filtered(inner, _) => {
                inner.visit(visit);
            }
            Self::NotIn(wanted, unwanted) => {
                wanted.visit(visit);
                unwanted.visit(visit);
            }
        }
    }

    /// Whether it depends on more of a text than where its own phrases stand.
    pub fn needs_layout(&self) -> bool {
        let mut needs_layout = false;
        self.visit(&mut |part| {
            needs_layout |= match part {
                Self::Filtered(_, Filter::Window(_, unit) | Filter::Distance(_, unit)) => {
                    *unit != Unit::Words
                }
                Self::Filtered(_, filter) => !matches!(filter, Filter::Ordered),
                _ => false,
            };
        });
        needs_layout
    }

    /// The indexes of its phrases, which have no gap.
    pub fn phrases(&self) -> std::ops::Range<usize> {
        let (mut first, mut end) = (usize::MAX, 0);
        self.visit(&mut |part| {
            if let Self::Phrase(index) = *part {
                (first, end) = (first.min(index), end.max(index + 1));
            }
        });
        first.min(end)..end
    }
}
