//! The aggregates of Chinook, a sample database by Luis Rocha that was not made for this library.
//!
//! Its names are snake_case on PostgreSQL and PascalCase elsewhere, so a macro maps it twice.

use diesel_uow::Scalar;

/// Chinook keeps money as decimals on the servers, and as floats in SQLite.
#[derive(Debug, Clone, Copy, PartialEq, Scalar)]
#[uow(with = two_decimals)]
pub struct Cents(pub i64);

mod two_decimals {
    use super::Cents;

    pub fn to_stored(cents: &Cents) -> f64 {
        cents.0 as f64 / 100.0
    }

    pub fn from_stored(amount: f64) -> Result<Cents, &'static str> {
        Some(Cents((amount * 100.0).round() as i64))
            .filter(|cents| to_stored(cents) == amount)
            .ok_or("it is not a whole number of cents")
    }
}

macro_rules! chinook {
    (
        $case:literal, $invoice:literal, $invoice_line:literal, $invoice_id:literal, $playlist:literal, $playlist_track:literal,
        $playlist_id:literal, $track_id:literal, $customer:literal, $employee:literal, $album:literal, $track:literal, $album_id:literal
    ) => {
        use std::collections::BTreeSet;
        use std::time::SystemTime;

        use diesel_uow::{Aggregate, Embedded, Entity};
        use $crate::model::Cents;

        #[derive(Embedded)]
        pub struct Address {
            pub address: Option<String>,
            pub city: Option<String>,
            pub state: Option<String>,
            pub country: Option<String>,
            pub postal_code: Option<String>,
        }

        #[derive(Aggregate)]
        #[uow(table = $invoice, guard = "values", rename_all = $case)]
        pub struct Invoice {
            #[uow(id)]
            pub invoice_id: i32,
            pub customer_id: i32,
            pub invoice_date: SystemTime,
            #[uow(embedded)]
            pub billing: Address,
            pub total: Cents,
            #[uow(children)]
            pub lines: Vec<InvoiceLine>,
        }

        #[derive(Entity)]
        #[uow(table = $invoice_line, parent = $invoice_id, rename_all = $case)]
        pub struct InvoiceLine {
            #[uow(id)]
            pub invoice_line_id: i32,
            pub track_id: i32,
            pub unit_price: Cents,
            pub quantity: i64,
        }

        #[derive(Aggregate)]
        #[uow(table = $playlist, guard = "values", rename_all = $case)]
        pub struct Playlist {
            #[uow(id)]
            pub playlist_id: i32,
            pub name: Option<String>,
            #[uow(children, table = $playlist_track, parent = $playlist_id, column = $track_id)]
            pub tracks: BTreeSet<i32>,
        }

        #[derive(Embedded)]
        pub struct Contact {
            pub first_name: String,
            pub last_name: String,
            #[uow(embedded, prefix = "")]
            pub address: Address,
            pub phone: Option<String>,
            pub fax: Option<String>,
            pub email: Option<String>,
        }

        #[derive(Aggregate)]
        #[uow(table = $customer, guard = "values", rename_all = $case)]
        pub struct Customer {
            #[uow(id)]
            pub customer_id: i32,
            #[uow(embedded, prefix = "")]
            pub contact: Contact,
            pub company: Option<String>,
            pub support_rep_id: Option<i32>,
        }

        #[derive(Aggregate)]
        #[uow(table = $employee, guard = "values", rename_all = $case)]
        pub struct Employee {
            #[uow(id)]
            pub employee_id: i32,
            #[uow(embedded, prefix = "")]
            pub contact: Contact,
            pub title: Option<String>,
            pub reports_to: Option<i32>,
            pub birth_date: Option<SystemTime>,
            pub hire_date: Option<SystemTime>,
        }

        #[derive(Aggregate)]
        #[uow(table = $album, guard = "values", rename_all = $case)]
        pub struct Album {
            #[uow(id)]
            pub album_id: i32,
            pub title: String,
            pub artist_id: i32,
            #[uow(children)]
            pub tracks: Vec<Track>,
        }

        #[derive(Entity)]
        #[uow(table = $track, parent = $album_id, rename_all = $case)]
        pub struct Track {
            #[uow(id)]
            pub track_id: i32,
            pub name: String,
            pub media_type_id: i32,
            pub genre_id: Option<i32>,
            pub composer: Option<String>,
            pub milliseconds: u32,
            pub bytes: Option<u32>,
            pub unit_price: Cents,
        }
    };
}

#[allow(clippy::duplicate_mod, reason = "the same tour, over each spelling of the model")]
#[path = "."]
pub mod pascal_case {
    chinook!(
        "PascalCase",
        "Invoice",
        "InvoiceLine",
        "InvoiceId",
        "Playlist",
        "PlaylistTrack",
        "PlaylistId",
        "TrackId",
        "Customer",
        "Employee",
        "Album",
        "Track",
        "AlbumId"
    );
    pub mod tour;
}

#[path = "."]
pub mod snake_case {
    chinook!(
        "snake_case",
        "invoice",
        "invoice_line",
        "invoice_id",
        "playlist",
        "playlist_track",
        "playlist_id",
        "track_id",
        "customer",
        "employee",
        "album",
        "track",
        "album_id"
    );
    pub mod tour;
}
