//! Every index that `create_tables` is asked for is there afterwards, on its column.

use super::*;

on_stores!(sql:
    a_new_unique_field_without_its_column_is_an_error,
    indexes_whose_plain_names_would_collide_are_all_made,
    an_index_with_its_plain_name_is_recognised,
);

macro_rules! with_unique {
    ($name:ident, $table:literal: $($field:ident),*) => {
        #[derive(Debug, Clone, Default, Aggregate)]
        #[uow(table = $table)]
        struct $name {
            #[uow(id)]
            id: i32,
            $(#[uow(unique)] $field: i32,)*
        }
    };
}

with_unique!(Bare, "account":);
with_unique!(Account, "account": holder_email);
with_unique!(Holder, "account_holder": email);
with_unique!(Long, "a_table_with_a_name_so_long_that_it_leaves_no_room_for_more": number_one, number_two);

fn a_new_unique_field_without_its_column_is_an_error(db: &Db) {
    db.create::<Bare>().add([Bare { id: 1 }]);
    assert!(
        refused!(db.store.create_tables::<Account>(), Error::Mapping { .. }).contains(r#"no column "holder_email""#)
    );
    db.sql("ALTER TABLE account ADD holder_email INT NOT NULL DEFAULT 0").create::<Account>();
    refused!(db.try_add([Account { id: 2, holder_email: 0 }]), Error::Duplicate { .. });
    if db.kind == Kind::Sqlite {
        assert_eq!(db.rows("integrity_check", "pragma_integrity_check"), ["ok"]);
    }
}

fn keeps_all_unique(db: &Db) {
    refused!(db.try_add([1, 2].map(|id| Account { id, holder_email: 0 })), Error::Duplicate { .. });
    refused!(db.try_add([1, 2].map(|id| Holder { id, email: 0 })), Error::Duplicate { .. });
}

fn indexes_whose_plain_names_would_collide_are_all_made(db: &Db) {
    let dialect = db.store.dialect().unwrap();
    for schema in [dialect.schema_of::<Account>(), dialect.schema_of::<Holder>(), dialect.schema_of::<Long>()] {
        db.sql(&schema.unwrap());
    }
    keeps_all_unique(db);
    db.sql("DROP TABLE a_table_with_a_name_so_long_that_it_leaves_no_room_for_more").create::<Long>();
    refused!(db.try_add([1, 2].map(|id| Long { id, number_one: id, number_two: 0 })), Error::Duplicate { .. });
    refused!(db.try_add([1, 2].map(|id| Long { id, number_one: 0, number_two: id })), Error::Duplicate { .. });
}

fn an_index_with_its_plain_name_is_recognised(db: &Db) {
    db.create::<Bare>().sql("ALTER TABLE account ADD holder_email INT NOT NULL DEFAULT 0");
    db.sql("CREATE UNIQUE INDEX account_holder_email_unique ON account (holder_email)");
    keeps_all_unique(db.create::<Account>().create::<Holder>().create::<Holder>());
    let indexes = db.pick(
        "(SELECT name AS index_name FROM sqlite_master) AS i",
        "(SELECT indexname AS index_name FROM pg_indexes WHERE schemaname = current_schema) AS i",
        "(SELECT index_name FROM information_schema.statistics WHERE table_schema = database()) AS i",
    );
    assert_eq!(db.rows("index_name", &format!("{indexes} WHERE index_name LIKE '%unique%'")).len(), 2);
}
