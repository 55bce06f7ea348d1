//! Sharing memory or disk space among the writes and merges that are under way.

use parking_lot::{Condvar, Mutex};

#[derive(Default)]
pub struct Budget {
    reserved: Mutex<u64>,
    released: Condvar,
}

/// Goes back to the budget when it is dropped.
pub struct Reservation<'budget> {
    budget: &'budget Budget,
    bytes: u64,
}

impl Budget {
    /// Waits while others hold what it needs. Gives nothing if `capacity` is too small without
    /// them.
    ///
    /// It must not be called on a pool's thread, which may hold a reservation further up its stack.
    pub fn reserve(&self, bytes: u64, capacity: impl Fn() -> u64) -> Option<Reservation<'_>> {
        let mut reserved = self.reserved.lock();
        while bytes > 0 && reserved.saturating_add(bytes) > capacity() {
            if *reserved == 0 {
                return None;
            }
            self.released.wait(&mut reserved);
        }
        *reserved += bytes;
        Some(Reservation {
            budget: self,
            bytes,
        })
    }
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        *self.budget.reserved.lock() -= self.bytes;
        self.budget.released.notify_all();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reservation_waits_for_the_others_unless_it_could_never_fit() {
        let budget = Budget::default();
        assert!(budget.reserve(11, || 10).is_none());
        let first = budget.reserve(7, || 10).unwrap();
        let (asking, asked) = std::sync::mpsc::channel();
        std::thread::scope(|scope| {
            let second = scope.spawn(|| {
                let capacity = || asking.send(()).map_or(0, |()| 10);
                let _second = budget.reserve(7, capacity).unwrap();
                *budget.reserved.lock()
            });
            asked.recv().unwrap();
            drop(first);
            assert_eq!(second.join().unwrap(), 7);
        });
    }
}
