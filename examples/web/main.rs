//! The shop's orders over HTTP. Each branch is a tenant, and an order's version is its ETag.
//!
//! It runs on `DATABASE_URL` or else on a temporary SQLite file, and listens on `ADDRESS` or else on
//! 127.0.0.1:3000. It has no authentication: a real service takes the tenant from the caller's credentials.

mod adapters;
mod checkout;
#[path = "../shop/domain.rs"]
#[allow(dead_code, reason = "its ports are for blocking code")]
mod domain;
mod payments;
mod problem;
mod routes;
#[path = "../shop/schema.rs"]
mod schema;
#[cfg(all(test, feature = "sqlite-system"))]
mod tests;

use std::process::ExitCode;

use tracing_subscriber::fmt::format::FmtSpan;

#[tokio::main]
async fn main() -> ExitCode {
    tracing_subscriber::fmt().with_span_events(FmtSpan::CLOSE).init();
    run().await.inspect_err(|error| eprintln!("error: {error}")).map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}

async fn run() -> Result<(), Box<dyn std::error::Error>> {
    let setting = |name, default: &str| std::env::var(name).unwrap_or_else(|_| default.to_owned());
    let routes = routes::routes(adapters::open(&setting("DATABASE_URL", ":memory:")).await?);
    let listener = tokio::net::TcpListener::bind(setting("ADDRESS", "127.0.0.1:3000")).await?;
    println!("Try: curl -i http://{}/branches/harbour/orders", listener.local_addr()?);
    Ok(axum::serve(listener, routes).with_graceful_shutdown(async { drop(tokio::signal::ctrl_c().await) }).await?)
}
