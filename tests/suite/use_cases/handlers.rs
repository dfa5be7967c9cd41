//! Handlers in the transaction, local events, and events of no aggregate.

use std::sync::mpsc::{self, Receiver};

use diesel_uow::{Aggregate, Error, Retry, Session, Store};

use crate::support::Db;
use crate::wallet::tables::{Wallet, get, wallets};
use crate::wallet::{BANK, Event, document, messages, published, stream};

on_stores!(
    each_event_is_handled_once_whatever_lies_between,
    documents_and_streams_have_handlers_too,
    a_handler_changes_aggregates_and_raises_more,
    a_handlers_error_undoes_all_and_comes_back,
    an_endless_chain_is_stopped_and_named,
    a_retry_covers_a_handler_that_lost_a_race,
    local_events_need_no_outbox,
    published_events_go_with_the_commit,
    a_second_add_drops_no_local_event,
);

fn listening(store: &Store) -> (Store, Receiver<Event>) {
    let (sender, receiver) = mpsc::channel();
    (store.with_handler(move |_: &mut Session, event: &Event| sender.send(event.clone())), receiver)
}

fn book(session: &mut Session, id: i64, amount: i64) -> Result<(), Error> {
    session.repository::<Wallet>().of_id(&id)?.unwrap().raise(Event::Booked(amount));
    Ok(())
}

fn each_event_is_handled_once_whatever_lies_between(db: &Db) {
    let (store, heard) = listening(&wallets(db, 2));
    let work = |session: &mut Session| {
        book(session, 1, 1)?;
        let note = "-- and what handlers do with the events that they have yet to get";
        assert!(session.changes()?.to_string().ends_with(note) && session.preview()?.to_string().ends_with(note));
        session.flush()?;
        assert!(session.changes()?.to_string().ends_with(note));
        book(session, 1, 2)?;
        let failed = session.nested(|session| {
            book(session, 1, 90)?;
            session.flush()?;
            book(session, 2, 91)?;
            Err::<(), Box<dyn std::error::Error>>("no".into())
        });
        assert!(failed.is_err());
        session.nested(|session| book(session, 1, 3))?;
        session.flush()?;
        book(session, 2, 4)?;
        session.repository::<Wallet>().remove(&2)?;
        assert!(heard.try_recv().is_err(), "only the commit runs handlers");
        Ok::<_, Error>(())
    };
    store.unit_of_work(work).unwrap();
    let expected = [1, 2, 3, 4].map(Event::Booked);
    assert_eq!(Vec::from_iter(heard.try_iter()), expected);
    assert_eq!(Vec::from_iter(published(&store).into_iter().map(|(.., event)| event)), expected);

    let mut dropped = store.begin().unwrap();
    book(&mut dropped, 1, 5).and_then(|()| dropped.flush()).unwrap();
    dropped.rollback();
    assert!(heard.try_recv().is_err());
}

fn documents_and_streams_have_handlers_too(db: &Db) {
    document::wallets(db, 1);
    let (store, heard) = listening(&stream::wallets(db, 1));
    document::raise(&store, 1, [Event::Booked(1), Event::Booked(2)]);
    stream::raise(&store, 1, [Event::Booked(3)]);
    assert_eq!(Vec::from_iter(heard.try_iter()), [1, 2, 3].map(Event::Booked));
    assert_eq!((stream::get(&store, 1).unwrap().balance, published(&store).len()), (3, 3));
}

fn a_handler_changes_aggregates_and_raises_more(db: &Db) {
    let halving = wallets(db, 2).with_handler(|session: &mut Session, event: &Event| match event {
        &Event::Booked(amount @ 2..) => book(session, 2, amount / 2).and_then(|()| session.flush()),
        _ => Ok(()),
    });
    let (store, heard) = listening(&halving);
    store.unit_of_work(|session| book(session, 1, 8).and_then(|()| book(session, 1, 6))).unwrap();
    assert_eq!(Vec::from_iter(heard.try_iter()), [8, 6, 4, 3, 2, 1, 1].map(Event::Booked));
    let second = get(&store, 2).unwrap();
    assert_eq!((second.balance, second.version, published(&store).len()), (11, 2, 7));
}

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("over the limit")]
struct OverLimit(i64);

fn a_handlers_error_undoes_all_and_comes_back(db: &Db) {
    let store = wallets(db, 1).with_handler(|session: &mut Session, _: &Event| {
        session.flush().unwrap();
        Err(OverLimit(100))
    });
    let error = store.unit_of_work(|session| book(session, 1, 101)).unwrap_err();
    assert!(matches!(&error, Error::Handler { event, .. } if event == "Booked") && !error.is_retryable());
    let error = error.into_handler_error::<std::fmt::Error>().unwrap_err();
    assert_eq!(error.into_handler_error::<OverLimit>().unwrap(), OverLimit(100));
    assert_eq!((get(&store, 1).unwrap().balance, published(&store).len()), (0, 0));
}

fn an_endless_chain_is_stopped_and_named(db: &Db) {
    let store = wallets(db, 1).with_handler(|session: &mut Session, event: &Event| {
        let next = if *event == Event::Closed { Event::Named("secret".into()) } else { Event::Closed };
        session.repository::<Wallet>().of_id(&1).map(|wallet| _ = wallet.unwrap().raise(next))
    });
    let message = refused!(store.unit_of_work(|session| book(session, 1, 1)), Error::EndlessEvents { .. });
    assert!(message.contains("Closed -> Named -> Closed") && !message.contains("secret"), "{message}");
    assert_eq!((get(&store, 1).unwrap().version, published(&store).len()), (1, 0));
}

fn a_retry_covers_a_handler_that_lost_a_race(db: &Db) {
    let plain = wallets(db, 1);
    let store = plain.with_handler(|session: &mut Session, _: &Event| session.flush().map_err(|_| OverLimit(0)));
    let mut attempts = 0;
    let outcome = store.retrying(Retry::default()).unit_of_work(|session| {
        attempts += 1;
        book(session, 1, 1)?;
        if attempts == 1 { plain.unit_of_work(|other| book(other, 1, 10)) } else { Ok(()) }
    });
    assert_eq!((outcome.unwrap(), attempts, get(&store, 1).unwrap().balance), ((), 2, 11));
}

/// It is neither `Clone` nor `Serialize`.
struct Rang(i32);

#[derive(Aggregate)]
#[uow(table = "bells")]
struct Bell {
    #[uow(id)]
    id: i64,
    #[uow(events = "local")]
    events: Vec<Rang>,
}

fn local_events_need_no_outbox(db: &Db) {
    db.sql("CREATE TABLE bells (id BIGINT PRIMARY KEY, version BIGINT NOT NULL)");
    db.store.check::<Bell>().unwrap();
    let (sender, heard) = mpsc::channel();
    let store = db.store.with_handler(move |_: &mut Session, rang: &Rang| sender.send(rang.0));
    db.add([Bell { id: 1, events: vec![Rang(0)] }]);
    let work = |session: &mut Session| {
        session.repository::<Bell>().of_id(&1)?.unwrap().events.extend([Rang(1), Rang(2)]);
        session.flush()?;
        session.repository::<Bell>().add_if_absent(Bell { id: 2, events: vec![Rang(3)] })?.events.push(Rang(4));
        Ok::<_, Error>(())
    };
    store.unit_of_work(work).unwrap();
    assert_eq!((Vec::from_iter(heard.try_iter()), db.version::<Bell>(&1)), (vec![1, 2, 3, 4], Some(2)));
}

fn published_events_go_with_the_commit(db: &Db) {
    let (store, heard) = listening(&wallets(db, 1));
    let work = |session: &mut Session| {
        session.publish(&Event::Booked(1))?;
        let failed = session.nested(|session| {
            session.publish(&Event::Booked(90))?;
            session.flush()?;
            session.publish(&Event::Booked(91))?;
            Err::<(), Box<dyn std::error::Error>>("no".into())
        });
        assert!(failed.is_err());
        session.publish(&Event::Booked(2))?;
        assert!(!session.changes()?.is_empty() && session.changes()?.to_string().contains("Booked"));
        Ok::<_, Error>(())
    };
    store.unit_of_work(work).unwrap();
    let mut dropped = store.begin().unwrap();
    dropped.publish(&Event::Closed).and_then(|()| dropped.flush()).unwrap();
    dropped.rollback();

    let messages = messages(&store);
    assert_eq!(
        Vec::from_iter(messages.iter().map(|message| message.event::<Event>().unwrap())),
        [1, 2].map(Event::Booked)
    );
    let first = &messages[0];
    assert_eq!(
        (&*first.aggregate_type, &*first.aggregate_id, first.version, first.tenant.as_deref()),
        ("", "", 0, Some(BANK))
    );
    assert!(heard.try_recv().is_err());
}

fn a_second_add_drops_no_local_event(db: &Db) {
    refused!(
        db.create::<Bell>().try_add([1, 2].map(|rang| Bell { id: 1, events: vec![Rang(rang)] })),
        Error::Duplicate { .. }
    );
}
