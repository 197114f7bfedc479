//! What commands print: JSON for scripts, and tables and sentences for people.

pub(crate) mod listings;
mod output;
pub(crate) mod spreadsheet;
mod table;
pub(crate) mod terms;
mod words;

pub(crate) use self::{
    output::Output,
    table::{Column, fields, table},
    words::{minute, printable, relative, short},
};
