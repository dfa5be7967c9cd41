//! The shop's orders over HTTP. Each branch is a tenant, and an order's version is its ETag.
//!
//! It runs on `DATABASE_URL` or else on a temporary SQLite file, and listens on `ADDRESS` or else on
//! 127.0.0.1:3000. It has no authentication: a real service takes the tenant from the caller's credentials.

#[path = "../shop/adapters.rs"]
mod adapters;
#[path = "../shop/domain.rs"]
mod domain;
mod problem;
mod routes;
#[path = "../shop/schema.rs"]
mod schema;
#[cfg(all(test, feature = "sqlite-system"))]
mod tests;

use std::process::ExitCode;

use tracing_subscriber::fmt::format::FmtSpan;

fn main() -> ExitCode {
    tracing_subscriber::fmt().with_span_events(FmtSpan::CLOSE).init();
    run().inspect_err(|error| eprintln!("error: {error}")).map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}

fn run() -> Result<(), Box<dyn std::error::Error>> {
    let setting = |name, default: &str| std::env::var(name).unwrap_or_else(|_| default.to_owned());
    // Opening and migrating block, so they come before the runtime.
    let routes = routes::routes(adapters::open(&setting("DATABASE_URL", ":memory:"))?);
    tokio::runtime::Runtime::new()?.block_on(async {
        let listener = tokio::net::TcpListener::bind(setting("ADDRESS", "127.0.0.1:3000")).await?;
        println!("Try: curl -i http://{}/branches/harbour/orders", listener.local_addr()?);
        Ok(axum::serve(listener, routes).with_graceful_shutdown(async { drop(tokio::signal::ctrl_c().await) }).await?)
    })
}
