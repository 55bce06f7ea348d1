//! How much all loads together may have the shards index at once. Indexing takes memory in
//! proportion to a batch's weight, so this is what bounds it.

use parking_lot::{Condvar, Mutex};

use crate::write::BATCH_WEIGHT;

pub struct Budget {
    capacity: usize,
    taken: Mutex<usize>,
    returned: Condvar,
}

impl Default for Budget {
    fn default() -> Budget {
        // Batches run a little over their weight.
        Budget::of(super::writers() * (BATCH_WEIGHT + BATCH_WEIGHT / 8))
    }
}

/// Goes back to the budget when it is dropped.
pub struct Share<'budget> {
    budget: &'budget Budget,
    weight: usize,
}

impl Budget {
    fn of(capacity: usize) -> Budget {
        Budget {
            capacity,
            taken: Mutex::new(0),
            returned: Condvar::new(),
        }
    }

    /// Waits until there is room. What outweighs the whole budget gets all of it.
    pub fn take(&self, weight: usize) -> Share<'_> {
        let weight = weight.min(self.capacity);
        let mut taken = self.taken.lock();
        while *taken + weight > self.capacity {
            self.returned.wait(&mut taken);
        }
        *taken += weight;
        Share {
            budget: self,
            weight,
        }
    }
}

impl Drop for Share<'_> {
    fn drop(&mut self) {
        *self.budget.taken.lock() -= self.weight;
        self.budget.returned.notify_all();
    }
}
