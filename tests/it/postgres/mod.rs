//! What is particular to PostgreSQL.

mod cluster;
mod connecting;
mod database;
mod hosting;
mod listings;
mod turns;
