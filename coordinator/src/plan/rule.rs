//! The names under which `explain` reports what the planner did.

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rule {
    NameCollection,
    InlineFunction,
    InlineVariable,
    FloatLet,
    MergeFlwors,
    TurnIfIntoWhere,
    JoinPaths,
    ExpandSearch,
    ExpandValues,
    SelectNodes,
    PickPosition,
    LookUpValue,
    LookUpWords,
    LookUpSearch,
    TestValues,
    TestNodes,
    PushWhere,
    Prefilter,
    SplitPredicates,
    Slice,
    CombineSets,
    TakeColumn,
    PushResidual,
    PushCount,
    PushWordCount,
    PushExists,
    PushAggregate,
    PushGroups,
    PushSort,
    PushTop,
    SortJoin,
    BatchLookups,
}

/// The name of every rule, in the order of [`Rule`].
pub const RULES: &[&str] = &[
    "name-collection",
    "inline-function",
    "inline-variable",
    "float-let",
    "merge-flwors",
    "turn-if-into-where",
    "join-paths",
    "expand-search",
    "expand-values",
    "select-nodes",
    "pick-position",
    "look-up-value",
    "look-up-words",
    "look-up-search",
    "test-values",
    "test-nodes",
    "push-where",
    "prefilter",
    "split-predicates",
    "slice",
    "combine-sets",
    "take-column",
    "push-residual",
    "push-count",
    "push-word-count",
    "push-exists",
    "push-aggregate",
    "push-groups",
    "push-sort",
    "push-top",
    "sort-join",
    "batch-lookups",
];

impl Rule {
    pub fn name(self) -> &'static str {
        RULES[self as usize]
    }
}
