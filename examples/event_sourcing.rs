//! An account stored as its events, with a read model in tables to search by.

use diesel_uow::outbox::Message;
use diesel_uow::{Aggregate, Error, EventSourced, Store};
use serde::{Deserialize, Serialize};

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

#[derive(Debug, Serialize, Deserialize)]
enum AccountEvent {
    Opened { id: i64 },
    Booked { cents: i64 },
}

#[derive(Aggregate, Serialize, Deserialize)]
#[uow(stream, table = "accounts", snapshot_every = 3, outbox)]
struct Account {
    #[uow(id)]
    id: i64,
    balance: i64,
    #[uow(events)]
    #[serde(skip)]
    events: Vec<AccountEvent>,
}

impl EventSourced for Account {
    type Event = AccountEvent;

    fn start(event: &AccountEvent) -> Option<Self> {
        let AccountEvent::Opened { id } = *event else { return None };
        Some(Self { id, balance: 0, events: Vec::new() })
    }

    fn apply(&mut self, event: &AccountEvent) {
        if let AccountEvent::Booked { cents } = event {
            self.balance += cents;
        }
    }
}

impl Account {
    fn open(id: i64) -> Self {
        Self { id, balance: 0, events: vec![AccountEvent::Opened { id }] }
    }

    fn book(&mut self, cents: i64) -> Outcome {
        if self.balance + cents < 0 {
            return Err("there is not enough money".into());
        }
        let event = AccountEvent::Booked { cents };
        self.apply(&event);
        self.events.push(event);
        Ok(())
    }
}

#[derive(Debug, Aggregate)]
#[uow(table = "balances")]
struct Balance {
    #[uow(id)]
    account: i64,
    #[uow(index)]
    cents: i64,
}

/// It copies the present balance, so a message that comes twice does no harm.
fn project(store: &Store, message: &Message) -> Outcome {
    let account = message.aggregate_id.parse()?;
    store.unit_of_work(|session| {
        let (accounts, balances) = session.repositories::<(Account, Balance)>();
        balances.remove(&account)?;
        Ok(balances.add_all(accounts.view(&account)?.map(|found| Balance { account, cents: found.balance }))?)
    })
}

fn main() -> Outcome {
    let store = Store::open(":memory:")?;
    store.create_tables::<Account>().and_then(|()| store.create_tables::<Balance>())?;
    store.unit_of_work(|session| session.repository::<Account>().add_all([Account::open(1), Account::open(2)]))?;

    println!("# Each commit appends");
    for cents in [5000, -1200, -9000, 300] {
        let outcome: Outcome<_> = store.unit_of_work(|session| {
            session.repository::<Account>().of_id(&1)?.ok_or("there is no such account")?.book(cents)?;
            Ok(session.changes()?)
        });
        println!("{}", outcome.map_or_else(|error| format!("refused: {error}"), |changes| changes.to_string()));
    }

    println!("\n# The history, and the balance at each version");
    store.read_only(|session| {
        let accounts = session.repository::<Account>();
        for recorded in accounts.history(&1, ..)? {
            let balance = accounts.as_of(&1, recorded.version)?.map_or(0, |account| account.balance);
            println!("version {}: {:?}, which leaves {balance}", recorded.version, recorded.event);
        }
        Ok::<_, Error>(())
    })?;

    println!("\n# A stream cannot be searched, and its read model can");
    store.outbox().relay(|message| project(&store, message)).drain()?;
    store.read_only(|session| {
        if let Err(error) = session.repository::<Account>().matching(&Account::fields().balance().gt(0)) {
            println!("{error}");
        }
        println!("{:?}", session.repository::<Balance>().matching(&Balance::fields().cents().gt(0))?);
        Ok(())
    })
}
