//! The filters that a transaction has run on one shard.

use tamarack_proto::shard::{Bindings, Filter, FilterRequest, filter};

/// With more, running them again could cost more than a conflict. The whole shard then counts as read.
const MOST_FILTERS: usize = 256;
const MOST_BINDINGS: usize = 100_000;

#[derive(Default)]
pub struct ReadFilters {
    requests: Vec<FilterRequest>,
    bindings: usize,
    is_all: bool,
}

impl ReadFilters {
    pub fn note(&mut self, filter: Option<&Filter>, bindings: &[Bindings]) {
        // Given nodes are those of an earlier filter, and steps from them stay in their documents.
        if self.is_all || filter.is_some_and(|it| matches!(it.start, Some(filter::Start::Given(_))))
        {
            return;
        }
        self.bindings += bindings.len();
        match self
            .requests
            .iter_mut()
            .find(|it| it.filter.as_ref() == filter)
        {
            Some(known) if known.bindings.ends_with(bindings) => {}
            Some(known) => known.bindings.extend_from_slice(bindings),
            None => self.requests.push(FilterRequest {
                filter: filter.cloned(),
                bindings: bindings.to_vec(),
                ..FilterRequest::default()
            }),
        }
        if self.requests.len() > MOST_FILTERS || self.bindings > MOST_BINDINGS {
            let filter = Some(Filter::default());
            (self.requests, self.is_all) = (
                vec![FilterRequest {
                    filter,
                    ..FilterRequest::default()
                }],
                true,
            );
        }
    }

    pub fn take(&mut self) -> Vec<FilterRequest> {
        std::mem::take(&mut self.requests)
    }
}
