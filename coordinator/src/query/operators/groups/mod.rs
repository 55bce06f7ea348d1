//! Groups of stored nodes.
//!
//! The shards group parts of their nodes, and the coordinator merges those by their keys' bytes. That
//! serves if no two keys with other bytes are equal, no sum depends on its order, and all fits in
//! memory. Otherwise a row is fetched for each node, in document order, and grouped as `group by`
//! does it, which spills to disk.

mod column;
mod dictionary;
mod prune;
mod table;

use std::rc::Rc;

use tamarack_planner::{Environment, Grouping, MemberKind};
use tamarack_proto::shard::{
    self as api, EvaluateMode, EvaluateRequest, Expression, Fold, GroupColumn,
};
use tamarack_xquery::tuples::Grouper;
use tamarack_xquery::value::{Array, Atomic, Item, Sequence};
use tamarack_xquery::{Flow, Result, Sink, memory_for_buffers};

use super::arguments::indexes;
use super::sort::on_the_wire;
use super::{Run, give_all};
use crate::query::pages::Row;
use crate::query::session::each_node;
use crate::query::store::Shard;
use table::Group;
pub use table::Table;

/// The first nodes of so many groups are read with one request.
const GROUPS_READ_AT_ONCE: usize = 256;

/// A request, its outputs, and each member's column.
type Asked = (api::Grouping, Vec<Expression>, Vec<Option<usize>>);

pub fn column_of(fold: Fold) -> GroupColumn {
    GroupColumn {
        fold: fold.into(),
        ..GroupColumn::default()
    }
}

impl Run<'_> {
    /// The merged groups, and the shards that were asked. Gives nothing if the table is of no use.
    pub(super) fn merged_groups<'request>(
        &self,
        asked: &'request api::Grouping,
        outputs: &[Expression],
    ) -> Result<Option<(Table<'request>, Vec<Rc<Shard>>)>> {
        if !self.session.shards_are_current()? {
            return Ok(None);
        }
        let request = EvaluateRequest {
            grouping: Some(asked.clone()),
            ..self.request(EvaluateMode::Groups, outputs)
        };
        let filters = self.filters()?;
        let shards = filters.iter().map(|(shard, _)| Rc::clone(shard)).collect();
        let (mut table, most_bytes) = (Table::new(asked, self.timezone), memory_for_buffers());
        let is_of_use = self.gathered(filters, &request, |rows| {
            let is_whole =
                rows.each_group_page(|shard, page| table.add(shard, page, most_bytes))?;
            Ok(is_whole && table.merge(true).map(|()| true)?)
        })?;
        Ok(is_of_use.then_some((table, shards)))
    }

    /// Some members cannot be folded.
    fn request_for(&self, grouping: &Grouping) -> Result<Option<Asked>> {
        let (mut columns, mut outputs, mut places) = (Vec::new(), Vec::new(), Vec::new());
        for member in &grouping.members {
            let column = match &member.kind {
                MemberKind::Count => None,
                MemberKind::All => return Ok(None),
                MemberKind::Key(_) => Some(column_of(Fold::Unspecified)),
                MemberKind::Folded(fold) => Some(column_of(*fold)),
                MemberKind::Distinct { needs_order } => Some(GroupColumn {
                    needs_order: *needs_order,
                    ..column_of(Fold::Distinct)
                }),
                MemberKind::First {
                    keys,
                    bounds,
                    from_end,
                } => Some(GroupColumn {
                    keys: keys.iter().map(on_the_wire).collect(),
                    limit: indexes(bounds, self.arguments)?.end.max(1) as u64,
                    from_end: *from_end,
                    ..column_of(Fold::First)
                }),
            };
            places.push(column.is_some().then_some(columns.len()));
            columns.extend(column);
            outputs.extend_from_slice(&member.outputs);
        }
        let needs_order = grouping.needs_order;
        Ok(Some((
            api::Grouping {
                columns,
                needs_order,
            },
            outputs,
            places,
        )))
    }

    /// Gives an array of the members for each group.
    pub(super) fn groups(&self, grouping: &Grouping, sink: Sink<'_>) -> Result<Flow> {
        let Some((asked, outputs, columns)) = self.request_for(grouping)? else {
            return self.groups_of_rows(grouping, sink);
        };
        let merged = self.merged_groups(&asked, &outputs)?;
        let mut is_final = merged.is_some();
        for (member, column) in grouping.members.iter().zip(&columns) {
            if let (MemberKind::Key(collation), Some(column), Some((table, _))) =
                (&member.kind, column, &merged)
            {
                is_final = is_final && table.has_distinct_keys(*column, collation)?;
            }
        }
        let Some((table, shards)) = merged.filter(|_| is_final) else {
            return self.groups_of_rows(grouping, sink);
        };
        let mut groups = table.groups();
        prune::prune(&mut groups, (grouping, &columns), self.arguments);
        table.sort(&mut groups);
        for groups in groups.chunks(GROUPS_READ_AT_ONCE) {
            let mut nodes = self.first_nodes(groups, &shards)?.into_iter();
            let array = |&(partition, group): &Group<'_>| {
                let mut members = Vec::with_capacity(columns.len());
                for (member, column) in grouping.members.iter().zip(&columns) {
                    members.push(
                        match (&member.kind, column.map(|it| &partition.columns[it])) {
                            (_, None) => (partition.weights[group as usize] as i64).into(),
                            (MemberKind::Key(_), Some(column)) => {
                                Sequence::optional(key_of(column.values(group)?)?)
                            }
                            (MemberKind::First { .. }, Some(column)) => {
                                nodes.by_ref().take(column.nodes(group).len()).collect()
                            }
                            (_, Some(column)) => column.values(group)?,
                        },
                    );
                }
                Ok(Item::from(Array::new(members)))
            };
            if give_all(groups.iter().map(array), sink)?.is_break() {
                return Ok(Flow::Break(()));
            }
        }
        Ok(Flow::Continue(()))
    }

    /// The nodes that the groups have kept, one group and column after another.
    fn first_nodes(&self, groups: &[Group<'_>], shards: &[Rc<Shard>]) -> Result<Vec<Item>> {
        let mut located = Vec::new();
        for &(partition, group) in groups {
            let nodes = partition.columns.iter().flat_map(|it| it.nodes(group));
            located.extend(nodes.map(|it| (Rc::clone(&shards[it.shard]), it.node)));
        }
        match located.is_empty() {
            true => Ok(Vec::new()),
            false => self.items_of(&located, &each_node()),
        }
    }

    fn groups_of_rows(&self, grouping: &Grouping, sink: Sink<'_>) -> Result<Flow> {
        let (mut collations, mut outputs) = (Vec::new(), Vec::new());
        // For each member that is no key, its kind and its output.
        let mut gathered = Vec::new();
        for member in &grouping.members {
            match &member.kind {
                MemberKind::Key(collation) => collations.push(collation.clone()),
                kind => gathered.push((kind, outputs.len())),
            }
            match member.kind {
                MemberKind::First { .. } => outputs.push(each_node()),
                _ => outputs.extend_from_slice(&member.outputs),
            }
        }
        // A shard leaves out the rows of one output that have no item.
        if outputs.len() == 1 {
            outputs.push(Expression {
                text: "()".to_owned(),
                ..Expression::default()
            });
        }
        let mut grouper = Grouper::new(&collations, gathered.len(), self.surroundings());
        let mut keys = Vec::new();
        self.all_rows(&outputs, |row: &Row| {
            keys.clear();
            for output in 0..collations.len() {
                keys.push(key_of(row.sequence(output)?)?);
            }
            grouper.push(&keys, |member| match gathered[member] {
                (MemberKind::Count, _) => Ok(1i64.into()),
                (MemberKind::All | MemberKind::First { .. }, output) => row.sequence(output),
                (_, output) => row.sequence(output)?.atomize(),
            })
        })?;
        grouper.drain(&mut |keys, values| {
            let keys = keys.iter_mut().map(|key| Sequence::optional(key.take()));
            let values = values
                .iter_mut()
                .zip(&gathered)
                .map(|(value, (kind, _))| match kind {
                    MemberKind::Count => value.len().into(),
                    _ => std::mem::take(value),
                });
            sink(Array::new(keys.chain(values).collect()).into())
        })
    }
}

fn key_of(values: Sequence) -> Result<Option<Atomic>> {
    Ok(values.atomize_optional()?.map(Atomic::into_value_or_text))
}
