//! A session agrees with what its own writes did by a cascade.

use super::*;

on_stores!(sql:
    a_book_that_went_with_its_author_is_gone,
    a_reference_that_became_null_is_seen,
    a_cascade_in_failed_nested_work_is_undone,
    anothers_change_stays_a_conflict_after_a_cascade,
);

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "authors")]
struct Author {
    #[uow(id)]
    id: i32,
}

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "books")]
struct Book {
    #[uow(id)]
    id: i32,
    author_id: Option<i32>,
    pages: i32,
    #[uow(skip)]
    bookmark: i32,
}

fn book(id: i32) -> Book {
    Book { id, author_id: Some(id), pages: 0, bookmark: 0 }
}

/// A session that holds the books 1 to 5, each by the author with its number.
fn holding_books(db: &Db, action: &str) -> Session {
    db.create::<Author>().sql(&format!(
        "CREATE TABLE books (id INT PRIMARY KEY, author_id INT REFERENCES authors (id) ON DELETE {action}, pages INT NOT NULL, version BIGINT NOT NULL)"
    ));
    let mut session = db.add((1..=5).map(|id| Author { id })).add((1..=5).map(book)).store.begin().unwrap();
    session
        .repository::<Book>()
        .matching(&Specification::everything())
        .unwrap()
        .into_iter()
        .for_each(|book| book.bookmark = 7);
    session
}

fn remove_authors(session: &mut Session, ids: &[i32]) -> Result<(), Error> {
    session.repository::<Author>().remove_all(ids).and_then(|()| session.flush())
}

fn a_book_that_went_with_its_author_is_gone(db: &Db) {
    let mut session = holding_books(db, "CASCADE");
    session.repository::<Book>().of_id_for_decision(&4).unwrap();
    remove_authors(&mut session, &[1, 2, 4]).unwrap();
    session.bulk_remove(&Author::fields().id().eq(3)).unwrap();
    let books = session.repository::<Book>();
    books.remove(&1).unwrap();
    assert_eq!((books.contains(&3).unwrap(), books.len().unwrap()), (false, 1));
    books.add(Book { author_id: None, ..book(2) }).unwrap();
    assert_eq!(books.of_id(&5).unwrap().unwrap().bookmark, 7, "one that is the same stays the same object");
    session.commit().unwrap();
    assert_eq!(db.rows("id, author_id", "books"), ["2|NULL", "5|5"]);
}

fn a_reference_that_became_null_is_seen(db: &Db) {
    let mut session = holding_books(db, "SET NULL");
    remove_authors(&mut session, &[1, 2, 3]).unwrap();
    let (books, with_id) = (session.repository::<Book>(), |id| Book::fields().id().eq(id));
    assert_eq!(books.matching(&with_id(2)).unwrap()[0].author_id, None);
    assert_eq!(books.find(&with_id(3)).stream().unwrap().next().unwrap().unwrap().author_id, None);
    let first = books.of_id(&1).unwrap().unwrap();
    assert_eq!(first.author_id.replace(1), None);
    session.repository::<Author>().add(Author { id: 1 }).unwrap();
    session.commit().unwrap();
    assert_eq!(db.rows("author_id, version", "books WHERE id < 3"), ["1|2", "NULL|1"]);
}

fn a_cascade_in_failed_nested_work_is_undone(db: &Db) {
    let mut session = holding_books(db, "CASCADE");
    remove_authors(&mut session, &[1]).unwrap();
    let outcome = session.nested(|session| {
        remove_authors(session, &[2])?;
        assert!(session.repository::<Book>().of_ids(&[1, 2])?.is_empty());
        Err::<(), Box<dyn std::error::Error>>("given up".into())
    });
    assert!(outcome.is_err());
    assert_eq!(Vec::from_iter(session.repository::<Book>().view_all(&[1, 2]).unwrap().iter().map(|book| book.id)), [2]);
}

fn anothers_change_stays_a_conflict_after_a_cascade(db: &Db) {
    let mut session = holding_books(db, "CASCADE");
    db.edit(&2, |book: &mut Book| book.pages = 100);
    remove_authors(&mut session, &[1]).unwrap();
    session.repository::<Book>().of_id(&2).unwrap().unwrap().pages += 1;
    refused!(session.commit(), Error::Conflict { .. });
}
