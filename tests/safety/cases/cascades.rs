//! A cascade that the unit of work sets off must not undo what it has just written.

use super::*;

on_stores!(sql: a_new_reference_to_a_row_that_a_cascade_removes_is_refused);

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "nodes")]
struct Node {
    #[uow(id)]
    id: i32,
    parent: Option<i32>,
}

fn point(session: &mut Session, id: i32, parent: i32) -> Result<(), Error> {
    session.repository::<Node>().of_id(&id).map(|node| node.unwrap().parent = Some(parent))
}

fn a_new_reference_to_a_row_that_a_cascade_removes_is_refused(db: &Db) {
    for action in ["CASCADE", "SET NULL"] {
        db.sql(&format!(
            "DROP TABLE IF EXISTS nodes;
            CREATE TABLE nodes (id INT PRIMARY KEY, version BIGINT NOT NULL, parent INT REFERENCES nodes (id) ON DELETE {action});
            INSERT INTO nodes VALUES (1, 1, NULL), (2, 1, 1), (3, 1, 1), (4, 1, NULL), (6, 1, NULL)"
        ));
        let (store, before) = (db.one_connection(), db.rows("id, parent", "nodes"));
        let and_remove = |work: &dyn Fn(&mut Session) -> Result<(), Error>| {
            store.unit_of_work(|session| work(session).and_then(|()| session.repository::<Node>().remove(&1)))
        };
        refused!(and_remove(&|session| point(session, 4, 1)), Error::Reference { .. });
        if action == "CASCADE" {
            refused!(and_remove(&|session| point(session, 4, 2)), Error::Reference { .. });
            let add = |session: &mut Session| session.repository::<Node>().add_all([Node { id: 5, parent: Some(2) }]);
            refused!(and_remove(&|session| add(session).and_then(|()| point(session, 3, 5))), Error::Reference { .. });
        }
        assert_eq!(db.rows("id, parent", "nodes"), before);
        and_remove(&|session| point(session, 3, 6)).unwrap();
        assert_eq!(db.rows("id", "nodes WHERE parent = 6"), ["3"]);
    }
}
