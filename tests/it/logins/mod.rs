//! The ways of logging in, and who may.

mod invitations;
mod policies;
mod sign_in;
