//! `only(...)`: one table for the children of several types, as Rails and Django have.

use diesel_uow::{Aggregate, Entity, Error, Session, Specification, Store};

use crate::support::{Db, Kind};

on_stores!(each_owner_reads_and_writes_only_its_own_rows, a_child_moves_to_another_owner_of_any_type);
on_stores!(sql: a_type_whose_name_differs_in_case_is_another, grandchildren_need_an_id_that_all_types_keep_apart);

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "posts")]
struct Post {
    #[uow(id)]
    id: i32,
    #[uow(children, only(owner_type = "Post"))]
    comments: Vec<Comment>,
    #[uow(children, table = "labels", parent = "owner_id", column = "weight", only(kind = 1, "is_public" = true))]
    public: Vec<f64>,
    #[uow(children, table = "labels", parent = "owner_id", column = "weight", only(kind = 1, is_public = false))]
    private: Vec<f64>,
}

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "videos", guard = "values")]
struct Video {
    #[uow(id)]
    id: i32,
    #[uow(children, only(owner_type = "Video"))]
    comments: Vec<Comment>,
}

#[derive(Debug, Clone, PartialEq, Entity)]
#[uow(table = "comments", parent = "owner_id", own_key)]
struct Comment {
    #[uow(id)]
    id: i32,
    body: String,
    #[uow(children, table = "votes", parent = "comment_id", column = "voter")]
    votes: Vec<i32>,
}

fn comment(id: i32) -> Comment {
    Comment { id, body: format!("c{id}"), votes: vec![id] }
}

fn post(id: i32) -> Post {
    Post { id, comments: vec![comment(id * 10), comment(id * 10 + 1)], public: vec![1.0, 2.0], private: vec![1.0] }
}

fn video() -> Video {
    Video { id: 1, comments: vec![comment(5)] }
}

fn each_owner_reads_and_writes_only_its_own_rows(db: &Db) {
    db.create::<Post>().create::<Video>().add([video()]).add([post(2), post(3)]).round_trip(&1, post(1));
    let by_body = |body: &str| Post::fields().comments().any(Comment::fields().body().eq(body));
    let found = |specification: &Specification<Post>| {
        let find = |session: &mut Session| {
            Ok::<_, Error>(
                session.repository::<Post>().view_matching(specification)?.into_iter().cloned().collect::<Vec<_>>(),
            )
        };
        db.store.unit_of_work(find).unwrap()
    };
    assert_eq!([found(&by_body("c5")), found(&by_body("c10"))], [vec![], vec![post(1)]]);

    db.edit::<Post>(&1, |post| (post.comments[0].body, post.public) = ("edited".to_owned(), vec![2.0]));
    db.edit::<Post>(&1, |post| (post.comments, post.private) = Default::default());
    assert_eq!(found(&Post::fields().comments().is_empty()).len(), 1);
    db.edit::<Post>(&1, |own| *own = post(1));
    db.store.unit_of_work(|session| session.repository::<Post>().remove(&1)).unwrap();
    db.add([post(1)]);
    assert_eq!(db.store.unit_of_work(|session| session.bulk_remove(&!by_body("c30"))).unwrap(), 2);
    assert_eq!((db.get(&1), found(&Specification::everything())), (Some(video()), vec![post(3)]));
    if db.kind != Kind::Memory {
        assert_eq!(db.rows("owner_type, owner_id, id", "comments"), ["Post|3|30", "Post|3|31", "Video|1|5"]);
        assert_eq!(db.rows("voter", "votes"), ["30", "31", "5"]);
    }
}

fn a_child_moves_to_another_owner_of_any_type(db: &Db) {
    db.create::<Post>().create::<Video>().add([video()]).add([post(1), post(2)]);
    let moving = |session: &mut Session| {
        let (posts, videos) = session.repositories::<(Post, Video)>();
        let [Some(from), Some(to)] = posts.of_ids_disjoint([&1, &2])? else { unreachable!() };
        to.comments.push(from.comments.remove(0));
        videos.of_id(&1).map(|video| video.unwrap().comments.push(from.comments.remove(0)))
    };
    db.store.unit_of_work(moving).unwrap();
    assert_eq!(db.get::<Post>(&2).unwrap().comments, [10, 20, 21].map(comment));
    assert_eq!(db.get::<Video>(&1).unwrap().comments, [5, 11].map(comment));
}

fn a_type_whose_name_differs_in_case_is_another(db: &Db) {
    db.sql(&format!(
        "CREATE TABLE videos (id INT PRIMARY KEY); CREATE TABLE votes (comment_id INT, voter INT);
         CREATE TABLE comments (id INT PRIMARY KEY, owner_type {}, owner_id INT, body TEXT);
         INSERT INTO comments VALUES (9, 'VIDEO', 1, 'theirs')",
        db.pick("TEXT COLLATE NOCASE", "TEXT", "VARCHAR(9) COLLATE utf8mb4_general_ci")
    ));
    db.round_trip(&1, video());
    db.store.unit_of_work(|session| session.bulk_remove(&Specification::<Video>::everything())).unwrap();
    assert_eq!(db.rows("body", "comments"), ["theirs"]);
}

fn grandchildren_need_an_id_that_all_types_keep_apart(db: &Db) {
    db.sql(
        "CREATE TABLE videos (id INT PRIMARY KEY); CREATE TABLE votes (comment_id INT, voter INT);
         CREATE TABLE comments (id INT, owner_type VARCHAR(9), owner_id INT, body TEXT, PRIMARY KEY (owner_type, id))",
    );
    assert!(refused!(db.store.check::<Video>(), Error::Mapping { .. }).contains("would share their children"));
}

#[test]
fn two_fields_in_one_table_must_differ_in_a_constant() {
    #[derive(Aggregate)]
    #[uow(table = "posts")]
    struct Muddled {
        #[uow(id)]
        id: i32,
        #[uow(children, table = "labels", parent = "owner_id", column = "weight", only(kind = 1))]
        all: Vec<f64>,
        #[uow(children, table = "labels", parent = "owner_id", column = "weight", only(kind = 1, is_public = true))]
        public: Vec<f64>,
    }
    assert!(refused!(Store::in_memory().check::<Muddled>(), Error::Mapping { .. }).contains("the other's rows"));
}
