//! Beyond one server. `.ci/cluster` starts the servers, names them in the environment and runs these.

mod galera;
mod mariadb;
mod postgres;

use crate::support::{Db, Kind};

fn setting(name: &str) -> String {
    std::env::var(name).unwrap_or_else(|_| panic!("{name} is not set; run .ci/cluster"))
}

/// Makes a database on the first of some servers, and gives its URL on each.
fn database(kind: Kind, servers: &[String]) -> Vec<String> {
    let (name, first) = (format!("uow_{}", uuid::Uuid::now_v7().simple()), &servers[0]);
    Db::at(kind, first, diesel_uow::Store::in_memory()).sql(&format!("CREATE DATABASE {name}"));
    let urls = Vec::from_iter(servers.iter().map(|url| format!("{}/{name}", url.rsplit_once('/').unwrap().0)));
    urls.iter().for_each(|url| crate::relay::eventually(|| diesel_uow::Store::builder(url).build().is_ok()));
    urls
}
