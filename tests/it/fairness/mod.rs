//! No wallet can slow another: entries are small, rates count cost, upkeep takes turns, and output is bounded.

mod costs;
mod expiries;
mod many_keys;
mod output;
