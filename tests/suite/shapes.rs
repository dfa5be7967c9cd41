//! The shapes that a domain model takes.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};

use diesel_uow::{Aggregate, Embedded, Entity, Error};

use crate::support::{Db, Kind, verbs};

on_stores!(
    embedded_values_nest_and_can_be_optional,
    children_live_in_lists_sets_and_maps,
    a_map_key_must_be_its_childs_id,
    a_child_can_be_single_or_optional,
    children_have_children_to_any_depth,
    an_ordered_list_keeps_its_order,
    collections_hold_plain_values_and_value_objects,
    keys_can_be_composite_and_natural,
    a_child_may_show_its_parents_id,
    an_enum_with_data_is_a_field,
    a_hierarchy_lives_behind_one_repository,
    a_hierarchy_can_be_of_structs,
    a_mapping_that_contradicts_itself_lists_why,
);
on_stores!(sql:
    inserting_into_an_ordered_list_rewrites_only_positions,
    a_child_table_may_have_a_key_that_the_domain_does_not_know,
    a_set_must_not_merge_rows_that_differ,
    a_single_child_must_have_exactly_one_row,
);

#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord, Embedded)]
pub struct Range<T> {
    pub low: T,
    pub high: Option<T>,
}

fn embedded_values_nest_and_can_be_optional(db: &Db) {
    #[derive(Debug, Clone, PartialEq, Embedded)]
    struct Parcel {
        label: String,
        #[uow(embedded)]
        weight: Option<Range<i32>>,
        #[uow(children, table = "stickers", parent = "shipment_id", column = "text")]
        stickers: BTreeSet<String>,
    }
    #[derive(Debug, Clone, PartialEq, Aggregate)]
    #[uow(table = "shipments")]
    struct Shipment {
        #[uow(embedded, prefix = "p_")]
        parcel: Option<Box<Parcel>>,
        #[uow(id)]
        id: i32,
        #[uow(skip)]
        cache: Vec<std::fs::FileType>,
    }
    let parcel = |weight| Some(Box::new(Parcel { label: "fragile".into(), weight, stickers: ["up".into()].into() }));
    db.create::<Shipment>().round_trip(&1, Shipment { id: 1, parcel: None, cache: vec![] });
    for parcel in [parcel(None), None, parcel(Some(Range { low: 1, high: None }))] {
        db.edit(&1, |shipment: &mut Shipment| shipment.parcel = parcel);
    }
    if db.kind != Kind::Memory {
        assert_eq!(db.rows("p_label, p_weight_low, p_weight_high", "shipments"), ["fragile|1|NULL"]);
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord, Entity)]
#[uow(table = "items", parent = "owner_id")]
struct Item {
    #[uow(id)]
    code: String,
    count: i32,
}

fn item(code: &str, count: i32) -> Item {
    Item { code: code.into(), count }
}

#[derive(Debug, Clone, PartialEq, Default, Aggregate)]
#[uow(table = "owners")]
struct Owner {
    #[uow(id)]
    id: i32,
    #[uow(children)]
    by_id: HashMap<String, Item>,
    #[uow(children, table = "shelved", parent = "owner_id", key = "shelf")]
    by_shelf: BTreeMap<i16, Item>,
    #[uow(children, table = "sorted", parent = "owner_id")]
    sorted: BTreeSet<Item>,
    #[uow(children, table = "hashed", parent = "owner_id")]
    hashed: HashSet<Item>,
    #[uow(children, table = "queued", parent = "owner_id", position = "place", first_position = 1)]
    queued: VecDeque<Item>,
}

fn owner(items: &[Item]) -> Owner {
    let items = || items.iter().cloned();
    let by_id = items().map(|item| (item.code.clone(), item)).collect();
    Owner {
        id: 1,
        by_id,
        by_shelf: (0..).zip(items()).collect(),
        sorted: items().collect(),
        hashed: items().collect(),
        queued: items().collect(),
    }
}

fn children_live_in_lists_sets_and_maps(db: &Db) {
    let items: Vec<_> = (0..12).rev().map(|n| item(&format!("i{n}"), n)).collect();
    db.create::<Owner>().round_trip(&1, owner(&items));
    assert_eq!(db.edit(&1, |rebuilt: &mut Owner| *rebuilt = owner(&items)), [""; 0]);
    db.edit(&1, |changed: &mut Owner| *changed = owner(&[item("i3", 0), item("new", 1), item("i7", 7)]));
    db.edit(&1, |emptied: &mut Owner| *emptied = owner(&[]));
}

fn a_map_key_must_be_its_childs_id(db: &Db) {
    let astray = Owner { id: 1, by_id: [("a".into(), item("b", 1))].into(), ..Owner::default() };
    refused!(db.create::<Owner>().try_add([astray]), Error::Value { field: "Owner.by_id.code", .. });
}

#[derive(Debug, Clone, PartialEq, Entity)]
#[uow(table = "profiles", parent = "user_id")]
struct Profile {
    bio: String,
}

#[derive(Debug, Clone, PartialEq, Aggregate)]
#[uow(table = "users")]
struct User {
    #[uow(id)]
    id: i32,
    #[uow(child)]
    profile: Profile,
    #[uow(child)]
    badge: Option<Item>,
}

fn a_child_can_be_single_or_optional(db: &Db) {
    db.create::<User>().round_trip(&1, User { id: 1, profile: Profile { bio: "new".into() }, badge: None });
    assert_eq!(
        verbs(&db.edit(&1, |user: &mut User| user.profile = Profile { bio: "old".into() })),
        ["UPDATE", "UPDATE"]
    );
    for badge in [Some(item("gold", 1)), Some(item("gold", 2)), Some(item("iron", 2)), None] {
        db.edit(&1, |user: &mut User| user.badge = badge);
    }
}

fn a_single_child_must_have_exactly_one_row(db: &Db) {
    db.create::<User>().add([1, 2].map(|id| User {
        id,
        profile: Profile { bio: String::new() },
        badge: Some(item("a", 1)),
    }));
    db.sql("DELETE FROM profiles WHERE user_id = 1; INSERT INTO items VALUES (2, 'b', 1)");
    assert_eq!(
        [1, 2].map(|id| refused!(db.try_get::<User>(&id), Error::Invalid { .. })),
        [
            r#"User 1 is invalid: User.profile (table "profiles"): its row is missing, and the field is not an Option"#,
            r#"User 2 is invalid: User.badge (table "items"): it is a single child, and there are 2 rows"#
        ]
    );
}

fn children_have_children_to_any_depth(db: &Db) {
    #[derive(Debug, Clone, PartialEq, Aggregate)]
    #[uow(table = "books")]
    struct Book {
        #[uow(id)]
        id: i32,
        #[uow(children)]
        chapters: Vec<Chapter>,
    }
    #[derive(Debug, Clone, PartialEq, Entity)]
    #[uow(table = "chapters", parent = "book_id")]
    struct Chapter {
        #[uow(children)]
        sections: Vec<Section>,
        #[uow(id)]
        number: i32,
    }
    /// Its key is its own, since the words refer to it by that alone.
    #[derive(Debug, Clone, PartialEq, Entity)]
    #[uow(table = "sections", parent = ["book_id", "chapter"], position = "place", own_key)]
    struct Section {
        #[uow(id)]
        id: i32,
        #[uow(children, table = "words", parent = "section_id", position = "place", column = "word")]
        words: Vec<String>,
    }
    let section = |id: i32| Section { id, words: vec![format!("w{id}"), "and".into()] };
    let chapter = |number, ids: &[i32]| Chapter { number, sections: ids.iter().copied().map(section).collect() };
    db.create::<Book>()
        .round_trip(&1, Book { id: 1, chapters: vec![chapter(1, &[12, 11]), chapter(2, &[13]), chapter(3, &[])] });
    db.round_trip(&2, Book { id: 2, chapters: vec![chapter(1, &[21])] });

    assert_eq!(db.edit(&1, |book: &mut Book| book.chapters[0].sections[1].words[1] = "or".into()).len(), 2);
    db.edit(&1, |book: &mut Book| book.chapters = vec![chapter(2, &[11, 13]), chapter(4, &[14, 12])]);
    refused!(db.try_edit(&1, |book: &mut Book| book.chapters[0].sections.push(section(14))), Error::Invalid { .. });
    db.store.unit_of_work(|session| session.repository::<Book>().remove(&1)).unwrap();
    assert_eq!(db.get::<Book>(&2).unwrap().chapters, [chapter(1, &[21])]);
    if db.kind != Kind::Memory {
        assert_eq!(db.rows("section_id, place, word", "words"), ["21|0|w21", "21|1|and"]);
    }
}

fn queue(codes: &str) -> VecDeque<Item> {
    codes.chars().map(|code| item(&code.to_string(), 1)).collect()
}

fn an_ordered_list_keeps_its_order(db: &Db) {
    db.create::<Owner>().round_trip(&1, Owner { id: 1, queued: queue("cab"), ..Owner::default() });
    for codes in ["bac", "dbac", "da", "", "z"] {
        db.edit(&1, |owner: &mut Owner| owner.queued = queue(codes));
    }
}

fn inserting_into_an_ordered_list_rewrites_only_positions(db: &Db) {
    db.create::<Owner>().add([Owner { id: 1, queued: queue("abcd"), ..Owner::default() }]);
    let mut session = db.store.begin().unwrap();
    session.repository::<Owner>().of_id(&1).unwrap().unwrap().queued = queue("abxcd");
    assert_eq!(
        session.changes().unwrap().to_string(),
        "~ Owner 1, version 1 -> 2\n  ~ queued c: place 3 -> 4\n  ~ queued d: place 4 -> 5\n  + queued x: count 1, place 3"
    );
    assert_eq!(crate::support::writes(&mut session).unwrap().len(), 3);
    session.commit().unwrap();
    assert_eq!(db.rows("place, code", "queued"), ["1|a", "2|b", "3|x", "4|c", "5|d"]);
}

#[derive(Debug, Clone, PartialEq, Default, Aggregate)]
#[uow(table = "posts")]
struct Post {
    #[uow(id)]
    id: i32,
    #[uow(children, table = "tags", parent = "post_id", column = "tag")]
    tags: BTreeSet<String>,
    #[uow(children, table = "ranges", parent = "post_id")]
    ranges: Vec<Range<i32>>,
    #[uow(children, table = "scores", parent = "post_id", column = "score")]
    scores: Vec<f32>,
    #[uow(children, table = "steps", parent = "post_id", position = "place")]
    steps: Vec<Range<String>>,
    #[uow(children, table = "titles", parent = "post_id", key = "language", column = "title")]
    titles: BTreeMap<String, Option<String>>,
}

fn collections_hold_plain_values_and_value_objects(db: &Db) {
    let range = |low, high| Range { low, high };
    let step = |low: &str| Range { low: low.to_owned(), high: None };
    let post = Post {
        id: 1,
        tags: ["a", "A", "a "].map(String::from).into(),
        ranges: vec![range(1, None), range(1, None), range(1, Some(2)), range(3, None)],
        scores: vec![0.1, 0.1, 0.7],
        steps: ["b", "a", "b"].map(step).into(),
        titles: [("de".into(), None), ("en".into(), Some("Hi".into()))].into(),
    };
    db.create::<Post>().round_trip(&1, post);
    assert_eq!(verbs(&db.edit(&1, |post: &mut Post| post.tags.retain(|tag| tag != "a"))), ["UPDATE", "DELETE"]);
    assert_eq!(verbs(&db.edit(&1, |post: &mut Post| post.scores.push(0.9))), ["UPDATE", "INSERT"]);
    db.edit(&1, |post: &mut Post| {
        post.ranges = vec![range(1, None), range(1, Some(2)), range(1, Some(2))];
        post.scores.remove(0);
        post.steps.remove(0);
        post.titles.insert("de".into(), Some("Hallo".into()));
    });
    db.edit(&1, |post: &mut Post| *post = Post { id: 1, ..Post::default() });
}

fn a_child_table_may_have_a_key_that_the_domain_does_not_know(db: &Db) {
    db.sql("CREATE TABLE items (id {serial}, owner_id INT NOT NULL, code VARCHAR(9) NOT NULL, count INT NOT NULL)");
    db.create::<Owner>().round_trip(&1, owner(&[item("a", 1), item("b", 1)]));
    let before = db.rows("id, code", "items WHERE code = 'b'");
    db.edit(&1, |changed: &mut Owner| *changed = owner(&[item("b", 2), item("c", 1)]));
    assert_eq!(db.rows("id, code", "items WHERE code = 'b'"), before);
}

fn keys_can_be_composite_and_natural(db: &Db) {
    #[derive(Debug, Clone, PartialEq, Embedded)]
    struct Place {
        row: char,
        number: u8,
    }
    #[derive(Debug, Clone, PartialEq, Entity)]
    #[uow(table = "seats", parent = ["airline", "flight"])]
    struct Seat {
        #[uow(id, embedded)]
        place: Place,
        taken: bool,
    }
    #[derive(Debug, Clone, PartialEq, Aggregate)]
    #[uow(table = "flights")]
    struct Flight {
        #[uow(id)]
        airline: String,
        #[uow(id)]
        number: i32,
        #[uow(children)]
        seats: Vec<Seat>,
    }
    let seats = || {
        [('A', 1), ('A', 2), ('B', 1)].map(|(row, number)| Seat { place: Place { row, number }, taken: false }).to_vec()
    };
    let ids = [("BA", 1), ("BA", 2), ("ba", 1), ("O'; --", 1)].map(|(airline, number)| (airline.to_owned(), number));
    db.create::<Flight>().add(ids.clone().map(|(airline, number)| Flight { airline, number, seats: seats() }));
    db.store
        .unit_of_work(|session| {
            let flights = session.repository::<Flight>();
            flights.of_ids(&ids[1..])?.into_iter().for_each(|flight| flight.seats.truncate(1));
            flights.of_ids(&ids[2..])?.into_iter().for_each(|flight| flight.seats[0].taken = true);
            assert!(flights.of_id(&("B\0A".into(), 1))?.is_none());
            refused!(flights.next_identity(), Error::Unsupported { .. });
            Ok::<_, Error>(())
        })
        .unwrap();
    let taken = |id| db.get::<Flight>(id).unwrap().seats.iter().map(|seat| seat.taken).collect::<Vec<_>>();
    assert_eq!(ids.each_ref().map(taken), [vec![false; 3], vec![false], vec![true], vec![true]]);
}

fn a_child_may_show_its_parents_id(db: &Db) {
    #[derive(Debug, Clone, PartialEq, Entity)]
    #[uow(table = "notes", parent = "pad_id")]
    struct Note {
        #[uow(id)]
        pad_id: i32,
        #[uow(id)]
        number: i32,
    }
    #[derive(Debug, Clone, PartialEq, Aggregate)]
    #[uow(table = "pads")]
    struct Pad {
        #[uow(id)]
        id: i32,
        #[uow(children)]
        notes: Vec<Note>,
    }
    db.create::<Pad>().round_trip(&1, Pad { id: 1, notes: vec![Note { pad_id: 1, number: 1 }] });
    let message =
        refused!(db.try_edit(&1, |pad: &mut Pad| pad.notes[0].pad_id = 2), Error::Value { column: "pad_id", .. });
    assert!(message.ends_with("it differs from the parent's id"));
}

fn an_enum_with_data_is_a_field(db: &Db) {
    #[derive(Debug, Clone, PartialEq, Embedded)]
    enum Discount {
        None,
        Percent(u8),
        Between(#[uow(embedded)] Range<i32>),
        Voucher { code: String, note: Option<String> },
        Staff { code: String },
    }
    #[derive(Debug, Clone, PartialEq, Aggregate)]
    #[uow(table = "carts")]
    struct Cart {
        #[uow(id)]
        id: i32,
        #[uow(embedded)]
        discount: Option<Discount>,
        after: i32,
    }
    db.create::<Cart>().round_trip(&1, Cart { id: 1, discount: Some(Discount::None), after: 9 });
    let voucher = Discount::Voucher { code: "V".into(), note: None };
    for discount in [
        Discount::Percent(5),
        Discount::Between(Range { low: 1, high: Some(2) }),
        voucher.clone(),
        Discount::Staff { code: "V".into() },
    ] {
        db.edit(&1, |cart: &mut Cart| cart.discount = Some(discount));
    }
    if db.kind != Kind::Memory {
        assert_eq!(db.rows("discount, discount_percent, discount_low, discount_code", "carts"), ["staff|NULL|NULL|V"]);
        // What another tool left in the column of another variant must not surface.
        db.sql("UPDATE carts SET discount_note = 'left over'");
    }
    db.edit(&1, |cart: &mut Cart| cart.discount = Some(voucher));
    db.edit(&1, |cart: &mut Cart| cart.discount = None);
}

fn a_hierarchy_lives_behind_one_repository(db: &Db) {
    #[derive(Debug, Clone, PartialEq, Aggregate)]
    #[uow(table = "quotes", tag = "state")]
    enum Quote {
        Draft {
            #[uow(id)]
            id: i32,
            #[uow(children)]
            items: Vec<Item>,
        },
        Sent {
            to: String,
            #[uow(id)]
            id: i32,
            #[uow(children)]
            items: Vec<Item>,
        },
        #[uow(rename = "void")]
        Withdrawn {
            #[uow(id)]
            id: i32,
        },
    }
    let items = vec![item("a", 1), item("b", 2)];
    db.create::<Quote>().round_trip(&1, Quote::Draft { id: 1, items: items.clone() });
    db.round_trip(&2, Quote::Withdrawn { id: 2 });
    let statements = db.edit(&1, |quote: &mut Quote| *quote = Quote::Sent { id: 1, to: "Ada".into(), items });
    if db.kind != Kind::Memory {
        assert_eq!(verbs(&statements), ["UPDATE"], "the children stay where they are");
        assert_eq!(db.rows("id, state, \"to\"", "quotes"), ["1|sent|Ada", "2|void|NULL"]);
    }
    db.edit(&1, |quote: &mut Quote| *quote = Quote::Withdrawn { id: 1 });
    db.edit(&1, |quote: &mut Quote| *quote = Quote::Draft { id: 1, items: vec![] });
}

fn a_hierarchy_can_be_of_structs(db: &Db) {
    #[derive(Debug, Clone, PartialEq, Embedded)]
    struct Card {
        #[uow(id)]
        id: i64,
        #[uow(version)]
        version: i32,
        last_four: String,
    }
    #[derive(Debug, Clone, PartialEq, Embedded)]
    struct Cash {
        #[uow(id)]
        id: i64,
    }
    #[derive(Debug, Clone, PartialEq, Aggregate)]
    #[uow(table = "payments")]
    enum Payment {
        Card(Card),
        Cash(Cash),
    }
    let card = |version| Payment::Card(Card { id: 1, version, last_four: "4242".into() });
    db.create::<Payment>().round_trip(&1, Payment::Cash(Cash { id: 1 }));
    let mut session = db.store.begin().unwrap();
    *session.repository::<Payment>().of_id(&1).unwrap().unwrap() = card(0);
    session.flush().unwrap();
    assert_eq!(session.repository::<Payment>().view(&1).unwrap(), Some(&card(2)));
}

fn a_mapping_that_contradicts_itself_lists_why(db: &Db) {
    #[derive(Aggregate)]
    #[uow(table = "muddles")]
    struct Muddle {
        #[uow(id)]
        id: i32,
        #[uow(column = "id")]
        again: i32,
        version: i32,
        #[uow(children)]
        first: Vec<Item>,
        #[uow(children)]
        second: BTreeMap<i32, Item>,
        #[uow(children, table = "c", parent = "a", position = "p", column = "v")]
        third: BTreeSet<i32>,
    }
    assert_snapshot!("contradictions", refused!(db.store.check::<Muddle>(), Error::Mapping { .. }));
}

fn a_set_must_not_merge_rows_that_differ(db: &Db) {
    #[derive(Debug, Clone, Eq, diesel_uow::Scalar)]
    struct Caseless(String);
    impl PartialEq for Caseless {
        fn eq(&self, other: &Self) -> bool {
            self.0.eq_ignore_ascii_case(&other.0)
        }
    }
    impl std::hash::Hash for Caseless {
        fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
            self.0.len().hash(state);
        }
    }
    #[derive(Debug, Clone, Aggregate)]
    #[uow(table = "posts")]
    struct Tagged {
        #[uow(id)]
        id: i32,
        #[uow(children, table = "tags", parent = "post", column = "tag")]
        tags: HashSet<Caseless>,
    }
    db.create::<Tagged>()
        .sql("INSERT INTO posts VALUES (1, 1), (2, 1); INSERT INTO tags VALUES (1, 'a'), (1, 'a'), (2, 'a'), (2, 'A')");
    assert_eq!(db.get::<Tagged>(&1).unwrap().tags.len(), 1);
    assert!(refused!(db.try_get::<Tagged>(&2), Error::Invalid { .. }).contains("two different rows are equal"));
}
