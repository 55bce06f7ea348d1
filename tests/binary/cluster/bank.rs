//! Transfers between accounts and appends to lists, as transactions across shards.
//!
//! The checker takes all accounts and lists as one object, and each transaction as one operation on it.
//! Such a history is linearizable exactly when the transactions are strictly serializable.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering};
use std::time::{Duration, Instant};

use fastrand::Rng;
use parking_lot::Mutex;
use porcupine_rs::{CheckResult, Model, Operation, check_operations_timeout};
use tamarack_proto::v1::QueryRequest;
use tokio::task::JoinSet;
use tokio::time::timeout;

use super::rig::{COORDINATORS, Rig, pause};
use super::workload::{ENDING_TIME, attempt_within};
use crate::harness::{Client, is_optimized, query};

const ACCOUNTS: usize = 4;
const LISTS: usize = 3;
const FIRST_BALANCE: i64 = 10;
/// Then a client sends its request again, though the first may still be committed.
const CALL_TIME: Duration = Duration::from_secs(2);
const CHECKING_TIME: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Debug)]
enum Transaction {
    /// It does nothing if the money is not there.
    Transfer {
        from: usize,
        to: usize,
        amount: i64,
    },
    /// It reads a list that it does not write, which only validation protects.
    Append {
        list: usize,
        other: usize,
        value: i64,
    },
    ReadAll,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct State {
    balances: [i64; ACCOUNTS],
    lists: [Vec<i64>; LISTS],
}

impl Transaction {
    fn text(self) -> String {
        match self {
            Self::Transfer { from, to, amount } => format!(
                "let $from := doc('account-{from}')/account/balance, $to := /account[@id = {to}]/balance
                 return (tk:output(data(($from, $to))), if ($from < {amount}) then () else (
                   replace value of node $from with $from - {amount},
                   replace value of node $to with $to + {amount}))"
            ),
            Self::Append { list, other, value } => format!(
                "insert node <item>{value}</item> into /list[@id = {list}],
                 tk:output(count(/list[@id = {other}]/item))"
            ),
            Self::ReadAll => "data(/account/balance), /list/(count(item), data(item))".to_owned(),
        }
    }

    /// Gives what the query would.
    fn apply(self, state: &mut State) -> Vec<i64> {
        let State { balances, lists } = state;
        match self {
            Self::Transfer { from, to, amount } => {
                let seen = vec![balances[from], balances[to]];
                if balances[from] >= amount {
                    balances[from] -= amount;
                    balances[to] += amount;
                }
                seen
            }
            Self::Append { list, other, value } => {
                lists[list].push(value);
                vec![lists[other].len() as i64]
            }
            Self::ReadAll => {
                let items = lists
                    .iter()
                    .flat_map(|list| [&[list.len() as i64][..], list].concat());
                balances.iter().copied().chain(items).collect()
            }
        }
    }
}

#[derive(Clone)]
struct Database;

impl Model for Database {
    type State = State;
    type Op = (Transaction, Vec<i64>);
    type Metadata = ();

    fn init() -> State {
        State {
            balances: [FIRST_BALANCE; ACCOUNTS],
            lists: Default::default(),
        }
    }

    fn step(state: &State, (transaction, result): &Self::Op) -> (bool, State) {
        let mut next = state.clone();
        (transaction.apply(&mut next) == *result, next)
    }
}

struct Shared {
    start: Instant,
    history: Mutex<Vec<Operation<Database>>>,
    last_value: AtomicI64,
    is_ending: AtomicBool,
}

impl Shared {
    /// It is repeated, with one id, until it is acknowledged.
    async fn run(&self, transaction: Transaction, coordinators: &[Client], random: &mut Rng) {
        let request_id = self.last_value.fetch_add(1, Ordering::Relaxed).to_string();
        let request = QueryRequest {
            request_id,
            ..query(&transaction.text())
        };
        let mut began = self.start.elapsed();
        let items = loop {
            let mut client = random.choice(coordinators).unwrap().clone();
            if let Transaction::ReadAll = transaction {
                began = self.start.elapsed();
            }
            if let Some(items) = attempt_within(
                CALL_TIME * if is_optimized() { 1 } else { 10 },
                client.items(request.clone()),
            )
            .await
            {
                break items;
            }
        };
        let operation = Operation {
            client_id: None,
            call_time: began.as_nanos() as i64,
            return_time: self.start.elapsed().as_nanos() as i64,
            op: (
                transaction,
                items.iter().map(|item| item.parse().unwrap()).collect(),
            ),
            metadata: None,
        };
        self.history.lock().push(operation);
    }

    async fn keep_running(self: Arc<Self>, coordinators: Vec<Client>, mut random: Rng, pace: u64) {
        while !self.is_ending.load(Ordering::Relaxed) {
            let mut pair = |count| {
                let one = random.usize(..count);
                (one, (one + random.usize(1..count)) % count)
            };
            let ((from, to), (list, other)) = (pair(ACCOUNTS), pair(LISTS));
            let transaction = match random.u8(..5) {
                0 | 1 => Transaction::Transfer {
                    from,
                    to,
                    amount: random.i64(1..8),
                },
                2 | 3 => Transaction::Append {
                    list,
                    other,
                    value: self.last_value.fetch_add(1, Ordering::Relaxed),
                },
                _ => Transaction::ReadAll,
            };
            self.run(transaction, &coordinators, &mut random).await;
            pause(random.u64(..=pace)).await;
        }
    }
}

pub struct Bank {
    shared: Arc<Shared>,
    coordinators: Vec<Client>,
    clients: JoinSet<()>,
}

impl Bank {
    pub async fn start(rig: &Rig, random: &mut Rng) -> Bank {
        Bank::at_pace(rig, random, 250).await
    }

    /// A client waits up to `pace` milliseconds between its transactions.
    pub async fn at_pace(rig: &Rig, random: &mut Rng, pace: u64) -> Bank {
        let opening = format!(
            "(0 to {ACCOUNTS} - 1) ! tk:put('account-' || ., <account id='{{.}}'><balance>{FIRST_BALANCE}</balance></account>),
             (0 to {LISTS} - 1) ! tk:put('list-' || ., <list id='{{.}}'/>)"
        );
        rig.run(&["query", &opening]).await.exits(0);
        let shared = Arc::new(Shared {
            start: Instant::now(),
            history: Mutex::default(),
            last_value: AtomicI64::new(0),
            is_ending: AtomicBool::new(false),
        });
        let coordinators: Vec<Client> = rig.members[COORDINATORS]
            .iter()
            .map(|it| it.client())
            .collect();
        let mut clients = JoinSet::new();
        for _ in COORDINATORS {
            clients.spawn(Arc::clone(&shared).keep_running(
                coordinators.clone(),
                random.fork(),
                pace,
            ));
        }
        Bank {
            shared,
            coordinators,
            clients,
        }
    }

    pub fn transactions(&self) -> usize {
        self.shared.history.lock().len()
    }

    /// The cluster's faults must have been cleared. Gives the number of transactions.
    pub async fn check(self, rig: &Rig) -> usize {
        let Bank {
            shared,
            coordinators,
            clients,
        } = self;
        shared.is_ending.store(true, Ordering::Relaxed);
        timeout(ENDING_TIME, clients.join_all())
            .await
            .expect("a transaction is never acknowledged");
        rig.settled().await;
        // It needs every lock, so no transaction can have stayed undecided.
        let touch = "(/account, /list) ! (rename node . as node-name(.))";
        rig.run(&["query", touch]).await.exits(0);
        shared
            .run(Transaction::ReadAll, &coordinators, &mut Rng::with_seed(0))
            .await;
        let history = shared.history.lock();
        let verdict = check_operations_timeout(&history, CHECKING_TIME);
        let line = |it: &Operation<Database>| {
            format!(
                "{}..{} ms {:?}\n",
                it.call_time / 1_000_000,
                it.return_time / 1_000_000,
                it.op
            )
        };
        let lines = || history.iter().map(line).collect::<String>();
        assert!(
            verdict == CheckResult::Ok,
            "the transactions are {verdict:?}:\n{}",
            lines()
        );
        history.len()
    }
}

#[test]
fn the_checker_refuses_a_lost_update_and_a_write_skew() {
    let is_serializable = |results: [(Transaction, Vec<i64>); 2]| {
        let at_once = |op| Operation {
            client_id: None,
            call_time: 0,
            return_time: 1,
            op,
            metadata: None,
        };
        check_operations_timeout::<Database>(&results.map(at_once), CHECKING_TIME)
            == CheckResult::Ok
    };
    let transfer = Transaction::Transfer {
        from: 0,
        to: 1,
        amount: 1,
    };
    assert!(is_serializable([
        (transfer, vec![9, 11]),
        (transfer, vec![10, 10])
    ]));
    assert!(!is_serializable([
        (transfer, vec![10, 10]),
        (transfer, vec![10, 10])
    ]));
    let append = |list, other| Transaction::Append {
        list,
        other,
        value: 7,
    };
    assert!(is_serializable([
        (append(0, 1), vec![1]),
        (append(1, 0), vec![0])
    ]));
    assert!(!is_serializable([
        (append(0, 1), vec![0]),
        (append(1, 0), vec![0])
    ]));
}
