//! Logins that grant nothing, and who may have one.

pub(super) mod first_login;
mod invitations;
mod sign_in;

pub use self::{
    invitations::Invite,
    sign_in::{NonceSignIn, ProofSignIn},
};
