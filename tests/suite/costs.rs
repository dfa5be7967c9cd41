//! What work costs, in counts and never in time.

use diesel_uow::Aggregate;
use diesel_uow::testing::Recorder;

use crate::support::Db;

on_stores!(sql: several_collections_never_multiply);
on_stores!(servers: round_trips_are_few, prepared_statements_stay_bounded, a_connection_that_was_dropped_while_idle_is_replaced);

fn several_collections_never_multiply(db: &Db) {
    #[derive(Debug, Clone, PartialEq, Aggregate)]
    #[uow(table = "grids")]
    struct Grid {
        #[uow(id)]
        id: i32,
        #[uow(children, table = "xs", parent = "grid", column = "x")]
        xs: Vec<i32>,
        #[uow(children, table = "ys", parent = "grid", column = "y")]
        ys: Vec<i32>,
        #[uow(children, table = "zs", parent = "grid", column = "z")]
        zs: Vec<i32>,
    }
    // Their cross product would be 27 billion rows.
    let grid = Grid { id: 1, xs: (0..3000).collect(), ys: (0..3000).collect(), zs: (0..3000).collect() };
    let mut store = db.create::<Grid>().add([grid.clone()]).store.clone();
    let recorder = Recorder::attach(&mut store);
    store
        .read_only(|session| session.repository::<Grid>().of_id(&1).map(|found| assert_eq!(found, Some(&grid))))
        .unwrap();
    let statements = recorder.take();
    assert_eq!(
        statements.sql().map(|sql| (sql.matches("UNION ALL").count(), sql.contains("JOIN"))).collect::<Vec<_>>(),
        [(3, false)]
    );
}

use servers::*;

mod servers {
    use diesel::RunQueryDsl;
    use diesel_uow::{Specification, Store};

    use super::*;
    use crate::shop::*;
    use crate::support::Proxy;

    fn command(store: &Store) {
        store
            .unit_of_work(|session| {
                session.repository::<Order>().of_id(&id(1)).map(|order| order.unwrap().lines[0].quantity += 1)
            })
            .unwrap();
    }

    fn create(store: &Store, number: u32) {
        store.unit_of_work(|session| session.repository::<Order>().add_all([order(number)])).unwrap();
    }

    pub fn round_trips_are_few(db: &Db) {
        shop(db, 1);
        let proxy = Proxy::new(db);
        let store = Store::open(&proxy.url).unwrap();
        // The first of each reads the catalog and prepares its statements.
        let counts = [2, 3].map(|number| {
            proxy.take_round_trips();
            command(&store);
            let of_command = proxy.take_round_trips();
            create(&store, number);
            [of_command, proxy.take_round_trips()]
        });
        assert_eq!(counts[1], db.pick([0, 0], [2, 1], [5, 4]));
    }

    pub fn a_connection_that_was_dropped_while_idle_is_replaced(db: &Db) {
        shop(db, 1);
        let proxy = Proxy::new(db);
        let store = Store::open(&proxy.url).unwrap();
        command(&store);
        proxy.drop_connections();
        // An async driver hears of it in a task of its own.
        std::thread::sleep(std::time::Duration::from_millis(300));
        create(&store, 2);
        proxy.drop_connections();
        command(&store);
        assert_eq!([1, 2].map(|number| db.version::<Order>(&id(number))), [Some(3), Some(1)]);
    }

    pub fn prepared_statements_stay_bounded(db: &Db) {
        macro_rules! wide {
            ($($field:ident)*) => {
                #[derive(Default, Aggregate)]
                #[uow(table = "wides")]
                struct Wide {
                    #[uow(id)]
                    id: i32,
                    $($field: i32,)*
                }
                fn touch(wide: &mut Wide, mask: usize) -> Specification<Wide> {
                    let fields = [$((&mut wide.$field, Wide::fields().$field())),*];
                    let chosen = fields.into_iter().enumerate().filter(|(bit, _)| mask >> bit & 1 == 1);
                    Specification::all(chosen.map(|(_, (value, field))| field.ge(std::mem::replace(value, mask as i32))))
                }
            };
        }
        wide!(a b c d e f g h i j);
        db.create::<Wide>().add([Wide::default()]);
        let store = db.one_connection();
        let mut session = store.begin().unwrap();
        for mask in 1..1024 {
            let specification = touch(session.repository::<Wide>().of_id(&0).unwrap().unwrap(), mask);
            session.flush().and_then(|()| session.repository::<Wide>().count(&specification)).unwrap();
        }
        let status = |name| {
            format!(
                "(SELECT CAST(variable_value AS SIGNED) FROM information_schema.session_status WHERE variable_name = '{name}')"
            )
        };
        let count = db.pick(
            String::new(),
            "(SELECT count(*) FROM pg_prepared_statements)".into(),
            format!("{} - {}", status("COM_STMT_PREPARE"), status("COM_STMT_CLOSE")),
        );
        let count = diesel::select(diesel::dsl::sql::<diesel::sql_types::BigInt>(&count));
        let prepared: i64 =
            with_connection!(db.kind, C => session.diesel::<C, _>(|connection| count.get_result(connection))).unwrap();
        assert!((200..=260).contains(&prepared), "{prepared} of 2,046 shapes are prepared");
    }
}
