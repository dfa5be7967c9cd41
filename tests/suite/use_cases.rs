//! What an application service needs around its aggregates.

mod handlers;
mod stamps;
