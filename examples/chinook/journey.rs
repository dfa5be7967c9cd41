//! Takes all of Chinook through other stores, a file and memory, and compares both ends.

use diesel_uow::transfer::Selection;
use diesel_uow::{Aggregate, Error, Store};

use crate::model::pascal_case::{Album, Customer, Employee, Invoice, Playlist};
use crate::{Outcome, expect};

macro_rules! named {
    ($($name:ident in $table:literal by $id:ident;)*) => {
        $(
            #[derive(Aggregate)]
            #[uow(table = $table, guard = "values", rename_all = "PascalCase")]
            struct $name {
                #[uow(id)]
                $id: i32,
                name: Option<String>,
            }
        )*
    };
}

named! {
    Artist in "Artist" by artist_id;
    Genre in "Genre" by genre_id;
    MediaType in "MediaType" by media_type_id;
}

macro_rules! types {
    ($($name:ident)*) => {
        fn everything() -> Selection {
            Selection::new()$(.all::<$name>())*
        }

        fn create_tables(store: &Store) -> Result<(), Error> {
            $(store.create_tables::<$name>()?;)*
            Ok(())
        }
    };
}

types!(Artist Genre MediaType Album Playlist Employee Customer Invoice);

pub fn run(first: &Store, urls: &[String], file: &std::path::Path) -> Outcome {
    let (all, mut source) = (everything(), first.clone());
    for url in urls {
        let target = Store::open(url)?;
        create_tables(&target)?;
        let added = source.transfer_to(&target, &all).copy()?.added;
        expect(&format!("aggregates copied to {}", target.dialect().ok_or("no database")?), added, 1149)?;
        expect("verified", source.transfer_to(&target, &all).verify()?.same, added)?;
        source = target;
    }
    source.persist(file, &all)?;
    let (mut before, mut after) = (Vec::new(), Vec::new());
    first.export(&all, &mut before)?;
    Store::in_memory_from(file, &all)?.export(&all, &mut after)?;
    expect(&format!("the exports of {} bytes at both ends are identical", before.len()), before == after, true)
}
