//! The spans themselves. `tracing-opentelemetry` takes the fields that start with `otel.` as a span's own.

use tracing::field::Empty;

#[derive(Clone)]
pub(crate) struct Span(tracing::Span);

macro_rules! span {
    ($name:literal, $($fields:tt)*) => {
        Span(tracing::info_span!(target: "diesel_uow", $name, $($fields)*, "error.type" = Empty, otel.status_code = Empty))
    };
}

impl Span {
    pub fn unit_of_work(system: Option<&str>, read_only: bool) -> Self {
        span!("unit_of_work", db.system.name = system, uow.read_only = read_only)
    }

    pub fn load(table: &str) -> Self {
        span!("load", otel.name = format_args!("load {table}"), db.operation.name = "load", db.collection.name = table)
    }

    pub fn flush(aggregates: usize) -> Self {
        span!("flush", db.operation.name = "flush", uow.aggregates = aggregates)
    }

    pub fn commit(aggregates: usize) -> Self {
        span!("commit", db.operation.name = "commit", uow.aggregates = aggregates)
    }

    pub fn statement(system: &str, text: impl FnOnce() -> String) -> Self {
        let span = span!(
            "statement",
            otel.name = Empty,
            otel.kind = "client",
            db.system.name = system,
            db.operation.name = Empty,
            db.query.text = Empty,
            db.response.status_code = Empty
        );
        if !span.0.is_disabled() {
            let text = text();
            let verb = text.split_whitespace().next().unwrap_or_default();
            span.0.record("otel.name", verb).record("db.operation.name", verb).record("db.query.text", text.trim());
        }
        span
    }

    pub fn in_scope<T>(&self, work: impl FnOnce() -> T) -> T {
        self.0.in_scope(work)
    }

    /// `error` gives its kind, and the database's code for it.
    pub fn fail(&self, error: impl FnOnce() -> (String, Option<String>)) {
        if !self.0.is_disabled() {
            let (kind, code) = error();
            self.0
                .record("error.type", kind)
                .record("db.response.status_code", code)
                .record("otel.status_code", "error");
        }
    }
}
