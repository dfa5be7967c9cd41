//! Opening a store: what works with no set-up, and how the rest fails.

use std::net::TcpListener;
use std::time::{Duration, Instant};

use diesel_uow::{Error, Store};

use crate::support::everything_in;

#[track_caller]
fn failure(url: &str) -> String {
    let started = Instant::now();
    let error = Store::open(url).expect_err(url);
    assert!(started.elapsed() < Duration::from_secs(8), "{url} took {:?}", started.elapsed());
    let printed = everything_in(&error) + &format!("{:?}", Store::builder(url));
    assert!(!printed.contains("hunter") && !printed.contains("two2"), "{printed}");
    refused!(Err::<(), _>(error), Error::Connect { .. })
}

/// A port on which nothing listens: ours, a moment ago.
fn closed_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

#[test]
fn a_store_can_be_shared_between_threads() {
    fn shared<T: Clone + Send + Sync + std::fmt::Debug + 'static>(value: T) -> String {
        std::thread::spawn(move || format!("{value:?}")).join().unwrap()
    }
    assert_eq!(shared(Store::in_memory()), "Store { dialect: None, .. }");
}

#[test]
fn what_is_no_url_is_refused_and_makes_no_file() {
    for (url, cause) in [
        ("", "no database URL"),
        ("oracle://app:hunter@localhost/shop", "scheme is unknown"),
        ("oracle://app:hunter/two2@localhost/shop?password=hunter", "scheme is unknown"),
        ("oracle://localhost/shop?password=hunter@two2", "scheme is unknown"),
        ("oracle://app:hunter", "scheme is unknown"),
        ("postgres:/app:hunter@localhost/shop", "followed by ://"),
        ("postgres//app:hunter@localhost/shop", "no database URL"),
        ("app:hunter@localhost/shop", "no database URL"),
        ("host=localhost password=hunter", "no database URL"),
        ("sqlite://", "path is missing"),
    ] {
        assert!(failure(url).contains(cause), "{url}: {}", failure(url));
        assert!(!std::path::Path::new(url).exists());
    }
}

#[test]
fn a_server_that_is_down_or_whose_feature_is_off_is_named() {
    for (scheme, is_on, refusal) in
        [("postgres", cfg!(feature = "postgres"), "refused"), ("mariadb", cfg!(feature = "mariadb"), "Can't connect")]
    {
        let port = closed_port();
        let message = failure(&format!("{scheme}://app:hunter@127.0.0.1:{port}/shop"));
        assert!(
            message.starts_with(&format!("cannot connect to {scheme}://app:***@127.0.0.1:{port}/shop: ")),
            "{message}"
        );
        assert!(message.contains(&if is_on { refusal.to_owned() } else { format!("`{scheme}` feature") }), "{message}");
    }
}

#[test]
fn a_password_that_breaks_the_url_is_hidden_too() {
    let port = closed_port();
    for scheme in ["postgres", "mariadb"] {
        for password in ["hunter%zztwo2", "hunter%40two2", "hunter:two2", "hunter two2", "hunter#two2"] {
            failure(&format!("{scheme}://app:{password}@127.0.0.1:{port}/shop"));
        }
        failure(&format!("{scheme}://127.0.0.1:hunter/two2@127.0.0.1:{port}/shop"));
        failure(&format!("{scheme}://127.0.0.1:{port}/shop?password=hunter%zztwo2"));
        failure(&format!("{scheme}://app@127.0.0.1:{port}/shop?password=x&hunter=two2"));
        failure(&format!("{scheme}://app:hunter@[::1/shop"));
    }
}

#[test]
#[cfg(any(feature = "postgres", feature = "mariadb"))]
fn a_server_that_never_answers_times_out() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let schemes = [("postgres", cfg!(feature = "postgres")), ("mariadb", cfg!(feature = "mariadb"))];
    for (scheme, _) in schemes.into_iter().filter(|(_, is_on)| *is_on) {
        let url = format!("{scheme}://app:hunter@{}/shop", silent.local_addr().unwrap());
        let outcome = Store::builder(url).connect_timeout(Duration::from_millis(200)).build();
        assert!(refused!(outcome, Error::Connect { .. }).ends_with("no answer within 200ms"));
    }
}

#[test]
fn a_pool_without_connections_is_refused() {
    refused!(Store::builder(":memory:").pool_size(0).build(), Error::Usage { .. });
}

#[cfg(feature = "sqlite-system")]
mod sqlite {
    use diesel::prelude::*;
    use diesel::sql_types::Text;

    use super::*;
    use crate::shop::{Order, id, order};

    #[test]
    fn a_missing_folder_and_a_file_that_is_no_database_are_named() {
        let folder = tempfile::tempdir().unwrap();
        assert!(failure(&folder.path().join("missing/shop.db").to_string_lossy()).contains("nable to open"));
        let notes = folder.path().join("notes.txt");
        std::fs::write(&notes, "not a database, and long enough to tell").unwrap();
        assert!(failure(&notes.to_string_lossy()).contains("not a database"));
        assert_eq!(std::fs::read_to_string(notes).unwrap(), "not a database, and long enough to tell");
    }

    #[test]
    fn every_connection_has_wal_foreign_keys_and_a_busy_timeout() {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open(format!("sqlite://{}/shop.db", folder.path().display())).unwrap();
        store.create_tables::<Order>().unwrap();
        let mut sessions = [(); 3].map(|()| store.begin().unwrap());
        sessions.iter_mut().for_each(|session| assert_eq!(session.repository::<Order>().len().unwrap(), 0));
        for mut session in sessions {
            let settings = "(SELECT journal_mode || foreign_keys || ' ' || timeout FROM pragma_journal_mode, pragma_foreign_keys, pragma_busy_timeout)";
            let settings = session.diesel::<SqliteConnection, _>(|connection| {
                diesel::select(diesel::dsl::sql::<Text>(settings)).get_result::<String>(connection)
            });
            assert_eq!(settings.unwrap(), "wal1 10000");
        }
    }

    #[test]
    fn memory_is_one_database_for_a_whole_pool_and_private_to_its_store() {
        let [store, other] = [":memory:", "sqlite::memory:"].map(|url| Store::open(url).unwrap());
        store.create_tables::<Order>().unwrap();
        let mut writer = store.begin().unwrap();
        writer.repository::<Order>().add(order(1)).unwrap();
        writer.flush().unwrap();
        let contains = |store: &Store| store.read_only(|session| session.repository::<Order>().contains(&id(1)));
        assert!(!contains(&store).unwrap());
        writer.commit().unwrap();
        assert!(contains(&store).unwrap());
        refused!(contains(&other), Error::Mapping { .. });
    }
}
