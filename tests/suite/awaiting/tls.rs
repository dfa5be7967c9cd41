//! Each TLS mode of a URL. `.ci/tls` starts servers whose certificate names `localhost`, and not 127.0.0.1.

use std::time::Duration;

use diesel::dsl::sql;
use diesel::sql_types::Bool;
use diesel_uow::diesel_async::{AsyncMariadbConnection, AsyncPgConnection, RunQueryDsl, SimpleAsyncConnection};
use diesel_uow::{AsyncSession, AsyncStore, Dialect, Error};
use tokio::time::timeout;

use super::{run, until_no_connection_is_used};

fn setting(name: &str) -> String {
    std::env::var(name).unwrap_or_else(|_| panic!("{name} is not set; run .ci/tls"))
}

async fn is_encrypted(session: &mut AsyncSession, dialect: Option<Dialect>) -> Result<bool, Error> {
    if dialect == Some(Dialect::Postgres) {
        let ask = diesel::select(sql::<Bool>("(SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid())"));
        return session.diesel(async |connection: &mut AsyncPgConnection| ask.get_result(connection).await).await;
    }
    let ask = "(SELECT variable_value <> '' FROM information_schema.session_status WHERE variable_name = 'SSL_CIPHER')";
    session
        .diesel(async |connection: &mut AsyncMariadbConnection| {
            diesel::select(sql::<Bool>(ask)).get_result(connection).await
        })
        .await
}

/// Each case has a URL, and `plain`, `encrypted`, or words of its error.
fn check(cases: &[(String, &str)]) {
    let folder = setting("UOW_CERTIFICATES");
    for (url, expected) in cases {
        let outcome = run(async {
            let store = AsyncStore::open(url.replace('~', &folder)).await?;
            store.unit_of_work(async |session| is_encrypted(session, store.dialect()).await).await
        });
        let outcome = match outcome {
            Ok(is_encrypted) => if is_encrypted { "encrypted" } else { "plain" }.to_owned(),
            Err(Error::Connect { reason, .. }) => format!("refused: {reason}"),
            Err(other) => panic!("{url}: {other}"),
        };
        let is_refusal = !["plain", "encrypted"].contains(expected);
        assert!(outcome == *expected || (is_refusal && outcome.contains(expected)), "{url}: {outcome}");
    }
}

#[test]
#[ignore = "needs .ci/tls"]
fn postgres_honours_sslmode() {
    let (port, plain_port) = (setting("UOW_TLS_POSTGRES"), setting("UOW_PLAIN_POSTGRES"));
    let url = |user_and_host: &str, options: &str| format!("postgres://{user_and_host}:{port}/postgres?{options}");
    let without_tls = |options: &str| format!("postgres://uow@localhost:{plain_port}/postgres?{options}");
    check(&[
        (url("uow@localhost", ""), "encrypted"),
        (url("uow@localhost", "sslmode=disable"), "plain"),
        (url("uow@localhost", "sslmode=allow"), "plain"),
        (url("only_tls@localhost", "sslmode=allow"), "encrypted"),
        (url("only_tls@localhost", "sslmode=disable"), "pg_hba.conf"),
        (url("only_plain@localhost", "sslmode=prefer"), "plain"),
        (url("only_plain@localhost", "sslmode=require"), "pg_hba.conf"),
        (url("uow@127.0.0.1", "sslmode=require"), "encrypted"),
        (url("uow@localhost", "sslmode=require&sslrootcert=~/stranger.crt"), "UnknownIssuer"),
        (url("uow@127.0.0.1", "sslmode=verify-ca&sslrootcert=~/authority.crt"), "encrypted"),
        (url("uow@localhost", "sslmode=verify-ca&sslrootcert=~/stranger.crt"), "UnknownIssuer"),
        (url("uow@localhost", "sslmode=verify-ca"), "sslrootcert"),
        (url("uow@localhost", "sslmode=verify-full&sslrootcert=~/authority.crt"), "encrypted"),
        (url("uow@127.0.0.1", "sslmode=verify-full&sslrootcert=~/authority.crt"), "not valid for name"),
        (url("uow@localhost", "sslmode=verify-full"), "UnknownIssuer"),
        (url("uow@localhost", "sslmode=verify-full&sslrootcert=~/missing.crt"), "missing.crt"),
        (url("uow@localhost", "sslmode=verify"), "sslmode must be"),
        (url("uow@localhost", "sslmode=require&sslcrl=~/list.crl"), "sslcrl"),
        (url("client@localhost", "sslmode=require&sslcert=~/client.crt&sslkey=~/client.key"), "encrypted"),
        (url("client@localhost", "sslmode=require"), "certificate"),
        (format!("postgres://uow@/postgres?hostaddr=127.0.0.1&port={port}"), "encrypted"),
        (url("uow:what?now@localhost", "sslmode=require&sslrootcert=~/stranger.crt"), "UnknownIssuer"),
        (format!("postgres://uow:what?now@localhost:{plain_port}/postgres?sslmode=require"), "does not support TLS"),
        (format!("postgres://uow:a/b?c@localhost:{plain_port}/postgres?sslmode=require"), "percent-encoded"),
        (without_tls(""), "plain"),
        (without_tls("sslmode="), "sslmode must be"),
        (without_tls("sslmode=require"), "does not support TLS"),
    ]);
}

#[test]
#[ignore = "needs .ci/tls"]
fn mariadb_honours_ssl_mode() {
    let (port, plain_port) = (setting("UOW_TLS_MARIADB"), setting("UOW_PLAIN_MARIADB"));
    let url = |user_and_host: &str, options: &str| format!("mariadb://{user_and_host}:{port}/shop?{options}");
    let without_tls = |options: &str| format!("mariadb://root@localhost:{plain_port}/mysql?{options}");
    check(&[
        (url("root@localhost", ""), "encrypted"),
        (url("root@localhost", "ssl_mode=DISABLED"), "plain"),
        (url("root@127.0.0.1", "ssl_mode=required"), "encrypted"),
        (url("root@localhost", "ssl_mode=required&ssl_ca=~/stranger.crt"), "UnknownIssuer"),
        (url("root@localhost", "ssl_ca=~/stranger.crt"), "UnknownIssuer"),
        (url("root@localhost", "ssl_mode=verify_ca&ssl_ca=~/authority.crt"), "encrypted"),
        (url("root@127.0.0.1", "ssl_mode=verify_ca&ssl_ca=~/authority.crt"), "not valid for name"),
        (url("root@localhost", "ssl_mode=verify_ca"), "UnknownIssuer"),
        (url("root@localhost", "ssl_mode=verify_identity&ssl_ca=~/authority.crt"), "encrypted"),
        (url("root@127.0.0.1", "ssl_mode=verify_identity&ssl_ca=~/authority.crt"), "not valid for name"),
        (url("root@localhost", "ssl_mode=verify"), "ssl_mode must be"),
        (url("client@localhost", "ssl_mode=required&ssl_cert=~/client.crt&ssl_key=~/client.key"), "encrypted"),
        (url("client@localhost", "ssl_mode=required"), "Access denied"),
        (url("root@localhost", "require_ssl=true&verify_ca=true"), "with ssl_mode"),
        (url("root@localhost", "unix_socket=~/mariadb.sock"), "plain"),
        (url("root@localhost", "unix_socket=~/mariadb.sock&ssl_mode=required"), "Unix socket"),
        (without_tls(""), "plain"),
        (without_tls("ssl_mode="), "ssl_mode must be"),
        (without_tls("ssl_mode=required"), "SSL"),
    ]);
}

#[test]
#[ignore = "needs .ci/tls"]
fn a_statement_on_an_encrypted_postgres_connection_is_cancelled() {
    run(async {
        let url = format!("postgres://only_tls@localhost:{}/postgres?sslmode=require", setting("UOW_TLS_POSTGRES"));
        let store = AsyncStore::open(url).await.unwrap();
        let sleeping = store.unit_of_work(async |session| {
            session
                .diesel(async |connection: &mut AsyncPgConnection| {
                    connection.batch_execute("SELECT pg_advisory_xact_lock(1), pg_sleep(60)").await
                })
                .await
        });
        assert!(timeout(Duration::from_millis(300), sleeping).await.is_err());
        until_no_connection_is_used(&store).await;
        let locking = "SET LOCAL lock_timeout = '5s'; SELECT pg_advisory_xact_lock(1)";
        store
            .unit_of_work(async |session| {
                session.diesel(async |connection: &mut AsyncPgConnection| connection.batch_execute(locking).await).await
            })
            .await
            .unwrap();
    });
}
