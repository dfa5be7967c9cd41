//! One aggregate, stored in each of the three ways. Only the attribute on its root differs.

use diesel_uow::outbox::Message;
use diesel_uow::{Entity, Store};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Event {
    Opened { bank: String, id: i64 },
    Booked(i64),
    Named(String),
    Closed,
}

#[derive(Debug, Clone, PartialEq, Entity, Serialize, Deserialize)]
#[uow(table = "bookings", parent = ["bank", "wallet_id"])]
pub struct Booking {
    #[uow(id)]
    pub number: i32,
    pub amount: i64,
}

/// The tenant of most wallets.
pub const BANK: &str = "acme";

macro_rules! wallet {
    ($module:ident: $($option:tt)*) => {
        pub mod $module {
            use diesel_uow::{Aggregate, EventSourced, Store};

            use super::*;
            use crate::support::Db;

            #[derive(Debug, Clone, PartialEq, Aggregate, Serialize, Deserialize)]
            #[uow($($option)*)]
            pub struct Wallet {
                #[uow(tenant)]
                pub bank: String,
                #[uow(id)]
                pub id: i64,
                #[uow(mask)]
                pub owner: String,
                pub balance: i64,
                #[uow(children)]
                pub bookings: Vec<Booking>,
                #[uow(version)]
                #[serde(skip)]
                pub version: u64,
                #[uow(events)]
                #[serde(skip)]
                pub events: Vec<Event>,
            }

            impl EventSourced for Wallet {
                type Event = Event;

                fn start(event: &Event) -> Option<Self> {
                    let Event::Opened { bank, id } = event.clone() else { return None };
                    Some(Self { bank, id, owner: String::new(), balance: 0, bookings: vec![], version: 0, events: vec![] })
                }

                fn apply(&mut self, event: &Event) {
                    match event {
                        Event::Booked(amount) => {
                            self.balance += amount;
                            self.bookings.push(Booking { number: self.bookings.len() as i32 + 1, amount: *amount });
                        }
                        Event::Named(owner) => self.owner = owner.clone(),
                        Event::Opened { .. } | Event::Closed => {}
                    }
                }
            }

            impl Wallet {
                pub fn open(bank: &str, id: i64) -> Self {
                    let opened = Event::Opened { bank: bank.to_owned(), id };
                    Self { events: vec![opened.clone()], ..Self::start(&opened).unwrap() }
                }

                pub fn raise(&mut self, event: Event) -> &mut Self {
                    self.apply(&event);
                    self.events.push(event);
                    self
                }
            }

            /// The store of `BANK`, with the wallets from 1 up, whose first events are delivered.
            pub fn wallets(db: &Db, count: i64) -> Store {
                let store = db.create::<Wallet>().store.for_tenant(BANK);
                let wallets = (1..=count).map(|id| Wallet::open(BANK, id));
                store.unit_of_work(|session| session.repository::<Wallet>().add_all(wallets)).unwrap();
                published(&store);
                store
            }

            pub fn raise(store: &Store, id: i64, events: impl IntoIterator<Item = Event>) {
                let mut session = store.begin().unwrap();
                let wallet = session.repository::<Wallet>().of_id(&id).unwrap().unwrap();
                events.into_iter().for_each(|event| _ = wallet.raise(event));
                session.commit().unwrap();
            }

            pub fn get(store: &Store, id: i64) -> Option<Wallet> {
                store.read_only(|session| session.repository::<Wallet>().view(&id).map(Option::<&_>::cloned)).unwrap()
            }
        }
    };
}

wallet!(tables: table = "wallets");
wallet!(document: document, table = "wallet_documents", name = "WalletDocument");
wallet!(stream: stream, outbox, snapshot_every = 5, table = "wallet_streams", name = "WalletStream");

/// Delivers all that is due.
pub fn messages(store: &Store) -> Vec<Message> {
    let mut messages = Vec::new();
    let keep = |message: &Message| {
        messages.push(message.clone());
        Ok::<_, String>(())
    };
    store.outbox().relay(keep).drain().unwrap();
    messages
}

/// As `messages`, each as its id, version and event.
pub fn published(store: &Store) -> Vec<(i64, u64, Event)> {
    let parts = |message: &Message| (message.aggregate_id.parse().unwrap(), message.version, message.event().unwrap());
    messages(store).iter().map(parts).collect()
}
