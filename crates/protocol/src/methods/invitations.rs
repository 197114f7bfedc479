use crate::{Address, wire::lookalikes};

macro_rules! invitation {
    ($name:ident) => {
        params! {
            pub struct $name {
                pub max_uses: u64,
                /// Unix seconds.
                pub expires_at: u64,
                /// If given, no other wallet can use it.
                pub invitee: Option<Address>,
            }
            check |it: &$name, object| {
                // A blank invitee must not make an invitation for anyone.
                object.check_narrowing_address("invitee", &lookalikes::INVITEE)?;
                object.at_least_one("max_uses", it.max_uses)
            };
        }
    };
}

invitation!(CreateInvitation);
invitation!(AdminInvite);

params! {
    #[derive(Default)]
    pub struct Register {
        /// Not needed while registration is open.
        pub invitation: Option<String>,
    }
}

results! {
    pub struct InvitationCode {
        pub invitation: String,
    }

    pub struct Registered {
        pub address: Address,
    }
}
