//! The manual.
//!
//! | Page | Topic |
//! | --- | --- |
//! | [Getting started](getting_started) | A model, a service and a query |
//! | [Adopting it](adopting) | Adding it to an existing Diesel application |
//! | [Coming from JPA](from_jpa) | The names for what you know, and what differs |
//! | [Mapping](mapping) | Attributes, types, children, hierarchies, domains without our derives |
//! | [Existing schemas](schemas) | Checking a mapping, migrations, data that other tools wrote |
//! | [Tables without a version](without_a_version) | Guarding an aggregate by its values; read-only views and tables |
//! | [Tables that other programs use](shared_tables) | Generated values, sequences, shared child tables |
//! | [Surrogate keys](keys) | Keys that no field holds, rows that their owner points at, ids that the table gives |
//! | [Schemas from other frameworks](recipes) | Recipes for Hibernate, Rails, Django and EF Core |
//! | [Triggers, views, policies and grants](triggers_and_views) | How writes are checked there, and what is refused |
//! | [Queries](queries) | Specifications, pages, projections, bulk changes |
//! | [Transactions](transactions) | What a session promises, errors, and where the stores differ |
//! | [Contention](contention) | Retries, locks, isolation, nested work |
//! | [Async](asynchronous) | Awaiting inside a unit of work, dropped futures, TLS |
//! | [Tenants and removal](tenants_and_removal) | Scoping by tenant; logical and forbidden removal |
//! | [Use cases](use_cases) | Handlers in the transaction, stamps, commands that run once |
//! | [Events](events) | The outbox and its relay, observers, the audit trail |
//! | [Documents](documents) | An aggregate as one JSON value |
//! | [Event sourcing](event_sourcing) | An aggregate as its events |
//! | [Moving data](moving_data) | Copying between stores; export and import |
//! | [Partitions](partitions) | Named specifications as indexes; comparing specifications |
//! | [Stored formats](formats) | The library's own tables and files |
//! | [Guarantees](guarantees) | What holds at which isolation on which database, and how it is tested |
//! | [The order of writes](write_order) | How a commit orders its statements to satisfy foreign and unique keys |
//! | [Testing](testing) | Snapshots of diffs and SQL, and ids that repeat |
//! | [Deployment](deployment) | Versions, spans, counters, replicas, PgBouncer, Galera |
//! | [Performance](performance) | Benchmarks against Diesel, SeaORM and Toasty; memory; compile time |
//! | [Architecture](architecture) | The inside, how to extend it, and how to run every test |

// A page defines its links to other pages as files. The first definition of a link counts, so those in
// `links.md` lead to these modules instead.
macro_rules! pages {
    ($($module:ident: $file:literal,)*) => {$(
        #[doc = concat!(include_str!("guide/links.md"), include_str!(concat!("../docs/", $file)))]
        pub mod $module {}
    )*};
}

pages! {
    getting_started: "getting-started.md",
    adopting: "adopting.md",
    from_jpa: "from-jpa.md",
    mapping: "mapping.md",
    schemas: "schemas.md",
    without_a_version: "without-a-version.md",
    shared_tables: "shared-tables.md",
    keys: "keys.md",
    recipes: "recipes.md",
    triggers_and_views: "triggers-and-views.md",
    queries: "queries.md",
    transactions: "transactions.md",
    contention: "contention.md",
    asynchronous: "asynchronous.md",
    tenants_and_removal: "tenants-and-removal.md",
    use_cases: "use-cases.md",
    events: "events.md",
    documents: "documents.md",
    event_sourcing: "event-sourcing.md",
    moving_data: "moving-data.md",
    partitions: "partitions.md",
    formats: "formats.md",
    guarantees: "guarantees.md",
    write_order: "write-order.md",
    testing: "testing.md",
    deployment: "deployment.md",
    performance: "performance.md",
    architecture: "architecture.md",
}
