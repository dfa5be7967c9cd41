//! The migrations of the library's own tables. Diesel lists them with the application's, and reverts
//! by version. So theirs sort before any date.

/// The `LibraryTables` in a folder of the crate.
macro_rules! library_tables {
    ($folder:tt) => {{
        macro_rules! script {
            ($name:literal) => {
                include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/", $folder, "/0000-00-00-000000-", $name, "/up.sql"))
            };
        }
        const MIGRATIONS: diesel_migrations::EmbeddedMigrations = diesel_migrations::embed_migrations!($folder);
        $crate::backend::sql::dialect::LibraryTables {
            migrations: MIGRATIONS,
            identities: script!("uow01_identities"),
            outbox: script!("uow02_outbox"),
            audit: script!("uow03_audit"),
        }
    }};
}
pub(super) use library_tables;
