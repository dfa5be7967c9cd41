//! Spans and counters.

use std::fmt::Write;
use std::sync::{Arc, Mutex};

use diesel_uow::{Error, Retry};
use tracing::span::{Attributes, Id, Record};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::registry::{LookupSpan, Registry};

use crate::shop::*;
use crate::support::{Db, Kind};

on_stores!(spans_say_what_was_done_and_show_no_value, conflicts_retries_and_connections_are_counted);

/// Each span as a line: its ancestors, its name and its fields.
#[derive(Clone, Default)]
struct Spans(Arc<Mutex<Vec<String>>>);

fn fields(line: &mut String) -> impl tracing::field::Visit {
    |field: &tracing::field::Field, value: &dyn std::fmt::Debug| {
        write!(line, " {field}={}", format!("{value:?}").replace(['"', '\\', '`'], "")).unwrap()
    }
}

impl<S: tracing::Subscriber + for<'a> LookupSpan<'a>> Layer<S> for Spans {
    fn on_new_span(&self, attributes: &Attributes<'_>, id: &Id, context: Context<'_, S>) {
        let (span, mut lines) = (context.span(id).unwrap(), self.0.lock().unwrap());
        let mut line = Vec::from_iter(span.scope().from_root().map(|span| span.name())).join("/");
        attributes.record(&mut fields(&mut line));
        span.extensions_mut().insert(lines.len());
        lines.push(line);
    }

    fn on_record(&self, id: &Id, values: &Record<'_>, context: Context<'_, S>) {
        let line = *context.span(id).unwrap().extensions().get::<usize>().unwrap();
        values.record(&mut fields(&mut self.0.lock().unwrap()[line]));
    }
}

fn spans_say_what_was_done_and_show_no_value(db: &Db) {
    // With a single subscriber, other tests' threads could mark our spans as of no interest.
    let _second = tracing::Dispatch::new(Registry::default());
    shop(db, 0);
    let (spans, secret) = (Spans::default(), Customer::fields().name().eq("secret"));
    db.store.add_partition("some", &secret).unwrap();
    db.store.read_only(|session| session.repository::<Customer>().len()).unwrap();
    tracing::subscriber::with_default(Registry::default().with(spans.clone()), || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
        let rename = db.store.unit_of_work_async(move |session| {
            session.repository::<Customer>().matching(&secret)?;
            session.repository::<Customer>().of_id(&ADA).map(|ada| ada.unwrap().name = "secret".to_owned())
        });
        tracing::info_span!("request").in_scope(|| runtime.block_on(rename)).unwrap();
        let mut session = db.store.begin().unwrap();
        session.repository::<Customer>().add(Customer { name: "secret".to_owned(), ..customer(ADA) }).unwrap();
        refused!(session.flush(), Error::Duplicate { .. });
    });
    let lines = spans.0.lock().unwrap().join("\n");
    assert!(!lines.contains("secret"));
    assert_snapshot!(format!("spans_{:?}", db.kind).to_lowercase(), lines);
}

fn conflicts_retries_and_connections_are_counted(db: &Db) {
    shop(db, 0);
    let (before, mut rivals) = (db.store.statistics(), 2);
    let earn = |session: &mut diesel_uow::Session| {
        session.repository::<Customer>().of_id(&ADA).map(|ada| ada.unwrap().points += 1)
    };
    let outcome = db.store.for_tenant("any").retrying(Retry::default()).unit_of_work(|session| {
        earn(session)?;
        assert_eq!(db.store.statistics().used_connections, u64::from(db.kind != Kind::Memory));
        rivals -= 1;
        if rivals >= 0 { db.store.unit_of_work(earn) } else { Ok(()) }
    });
    let after = outcome.map(|()| db.store.statistics()).unwrap();
    assert_eq!(
        [after.commits - before.commits, after.conflicts, after.retries, after.deadlocks, after.used_connections],
        [3, 2, 2, 0, 0]
    );
    assert_eq!(
        [after.max_connections, after.idle_connections.min(2)],
        if db.kind == Kind::Memory { [0, 0] } else { [10, 2] }
    );
}
