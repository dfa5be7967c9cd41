//! What the async drivers do differently from the blocking ones.

use std::time::Duration;

use diesel_uow::diesel_async::{AsyncConnection, AsyncMariadbConnection, AsyncPgConnection};
use diesel_uow::{Aggregate, AsyncSession, AsyncStore, Error, Wait};
use tokio::time::timeout;

use super::{connect, lock, open_shop, paid, run};
use crate::shop::*;
use crate::support::async_pool::AsyncAppPool;
use crate::support::{Db, Kind, PoolOptions, Proxy};

on_stores!(async_servers:
    a_borrower_that_drops_a_statement_cannot_make_a_commit_lie,
    long_decimals_are_compared_exactly,
    bytes_that_are_no_text_stay_as_they_are,
    a_store_outlives_the_runtimes_that_used_it,
);

/// The stale reply would otherwise pass for that of the next statement, and so on up to `COMMIT`.
fn a_borrower_that_drops_a_statement_cannot_make_a_commit_lie(db: &Db) {
    async fn impatient<C: AsyncConnection>(connection: &mut C, slow: &str, goes_on: bool) -> diesel::QueryResult<()> {
        assert!(timeout(Duration::from_millis(20), connection.batch_execute(slow)).await.is_err());
        if goes_on {
            drop(connection.batch_execute("UPDATE orders SET remark = 'lent'").await);
        }
        Ok(())
    }
    run(async {
        let own = open_shop(db, 1).await;
        let theirs = AsyncAppPool::new(db.kind, &db.url, PoolOptions::one(&[])).store;
        for (store, goes_on) in [(&own, false), (&own, true), (&theirs, false), (&theirs, true)] {
            let outcome = store
                .unit_of_work(async |session| {
                    lock(session, 1, Wait::Yes).await?.status = Status::Paid;
                    if db.kind == Kind::Postgres {
                        session
                            .diesel(async |connection: &mut AsyncPgConnection| {
                                impatient(connection, "SELECT pg_sleep(0.3)", goes_on).await
                            })
                            .await
                    } else {
                        session
                            .diesel(async |connection: &mut AsyncMariadbConnection| {
                                impatient(connection, "DO sleep(0.3)", goes_on).await
                            })
                            .await
                    }
                })
                .await;
            assert!(matches!(outcome, Ok(()) | Err(Error::OutcomeUnknown { .. })), "{outcome:?}");
            // PostgreSQL's driver keeps each reply apart.
            assert_eq!((outcome.is_ok(), paid(store).await), db.pick((true, 0), (true, 1), (false, 0)), "{outcome:?}");
        }
    });
}

#[derive(Aggregate)]
#[uow(table = "sums")]
struct Sum {
    #[uow(id)]
    id: bigdecimal::BigDecimal,
    amount: bigdecimal::BigDecimal,
    count: u64,
}

/// The driver for MariaDB sends a decimal as text, which a server might compare as a float.
fn long_decimals_are_compared_exactly(db: &Db) {
    db.sql("CREATE TABLE sums (id DECIMAL(40, 10) PRIMARY KEY, amount DECIMAL(40, 10) NOT NULL, count DECIMAL(20) NOT NULL, version BIGINT NOT NULL)");
    let near =
        |last: u64| format!("12345678901234567890123.000000000{last}").parse::<bigdecimal::BigDecimal>().unwrap();
    run(async {
        let mut session = connect(db, 1).await.begin().await.unwrap();
        session
            .repository::<Sum>()
            .add_all((1..=5).map(|last| Sum { id: near(last), amount: near(last), count: u64::MAX - last }))
            .await
            .unwrap();
        session.flush().await.unwrap();
        let tiny = "1e-45".parse::<bigdecimal::BigDecimal>().unwrap();
        let (sum, sums) = (Sum::fields(), session.repository::<Sum>());
        for (specification, expected) in [
            (sum.amount().eq(near(2)), 1),
            (sum.amount().gt(near(2)), 3),
            (sum.amount().is_in([near(2), near(3)]), 2),
            (sum.id().is_in([near(2), near(3)]), 2),
            (sum.count().is_in([u64::MAX - 2, u64::MAX - 3]), 2),
            (sum.count().lt(u64::MAX - 2), 3),
            (sum.amount().eq(near(2) + &tiny), 0),
            (sum.amount().lt(near(2) + &tiny), 2),
            (sum.amount().is_in([near(2) - &tiny, near(3)]), 1),
        ] {
            assert_eq!(sums.count(&specification).await.unwrap(), expected, "{specification:?}");
        }
        for changed in sums.of_ids(&[near(1), near(2)]).await.unwrap() {
            changed.count = 0;
        }
        sums.remove_all(&[near(3), near(4)]).await.unwrap();
        session.commit().await.unwrap();
    });
    assert_eq!(db.rows("count, version", "sums"), ["0|1", "0|1", "18446744073709551610|1"]);
}

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "blobs")]
struct Blob {
    #[uow(id)]
    id: Vec<u8>,
    data: Vec<u8>,
}

/// The same driver sends bytes as text too. A batch of updates passes them through a table of values.
fn bytes_that_are_no_text_stay_as_they_are(db: &Db) {
    db.sql(&format!(
        "CREATE TABLE blobs (id {} PRIMARY KEY, data {{bytes}} NOT NULL, version BIGINT NOT NULL)",
        db.pick("", "BYTEA", "VARBINARY(8)")
    ));
    let ids = [&b"a"[..], b"A", b"a ", b"\xff", b"\xfe", b"\xc3\0"].map(<[u8]>::to_vec);
    db.add(ids.clone().map(|id| Blob { id, data: Vec::new() }));
    let changed = ids.clone().map(|id| Blob { data: [&id[..], b"\x80\xf0 "].concat(), id });
    run(async {
        let mut session = connect(db, 1).await.begin().await.unwrap();
        for (blob, changed) in session.repository::<Blob>().of_ids(&ids).await.unwrap().into_iter().zip(changed.clone())
        {
            *blob = changed;
        }
        session.flush().await.unwrap();
        let some = Blob::fields().data().is_in([changed[0].data.clone(), changed[3].data.clone()]);
        assert_eq!(session.repository::<Blob>().count(&some).await.unwrap(), 2);
        session.commit().await.unwrap();
    });
    assert_eq!(ids.map(|id| db.get::<Blob>(&id).unwrap()), changed);
}

/// As a store in a `static` does, which several tests share.
fn a_store_outlives_the_runtimes_that_used_it(db: &Db) {
    let store = run(open_shop(db, 2));
    for _ in 0..6 {
        drop(run(async { timeout(Duration::from_millis(1), paid(&store)).await }));
    }
    assert_eq!(run(paid(&store)), 0);
}

#[test]
fn a_mariadb_time_of_more_than_a_day_is_refused() {
    #[derive(Debug, Aggregate)]
    #[uow(table = "shifts")]
    struct Shift {
        #[uow(id)]
        id: i64,
        starts: chrono::NaiveTime,
    }

    let db = Db::new(Kind::Mariadb);
    db.sql("CREATE TABLE shifts (id BIGINT PRIMARY KEY, starts TIME NOT NULL, version BIGINT NOT NULL); INSERT INTO shifts VALUES (1, '25:00:00', 1)");
    let load = async {
        connect(&db, 1).await.read_only(async |session| session.repository::<Shift>().of_id(&1).await.map(drop)).await
    };
    refused!(run(load), Error::Value { .. });
}

#[test]
fn postgres_statements_share_round_trips_where_that_is_safe() {
    async fn command(session: &mut AsyncSession, locks: bool) -> Result<(), Error> {
        let order = if locks {
            lock(session, 1, Wait::Yes).await?
        } else {
            session.repository::<Order>().of_id(&id(1)).await?.unwrap()
        };
        order.lines[1].quantity += 1;
        if locks {
            let gone = order.lines.remove(0);
            order.lines.push(line(gone.number + 2, &format!("{}+", gone.sku)));
        }
        Ok(())
    }
    let db = Db::new(Kind::Postgres);
    shop(&db, 1);
    let proxy = Proxy::new(&db);
    run(async {
        let store = AsyncStore::builder(&proxy.url).pool_size(1).build().await.unwrap();
        // Load and commit. Or BEGIN with the lock, load, guard, the three writes of lines, and COMMIT.
        for (locks, expected) in [(false, 2), (true, 5)] {
            let mut counts = Vec::new();
            for _ in 0..40 {
                proxy.take_round_trips();
                store.unit_of_work(async |session| command(session, locks).await).await.unwrap();
                counts.push(proxy.take_round_trips());
            }
            assert_eq!(counts.iter().min(), Some(&expected), "{counts:?}");
        }
    });
}
