//! Nobody has the key of the vault or of a token, so nothing new is paid to either.

use crate::{
    payments::{approvals::request, apps::table},
    storage::old_data::chain,
    support::*,
};

#[tokio::test(flavor = "multi_thread")]
async fn what_was_made_before_the_vault_can_be_repeated_and_closed_but_nothing_new_names_it() {
    for keyless in [chain::VAULT, chain::TOKEN].map(Address::from) {
        let broker = Embedded::start(&Storage::sled(), "").await;
        let user = broker.user_with(|policy| policy.with_scope("may:ask")).await;
        let until = broker.time.now().plus(HOUR / 2);
        let transfer = |reference| Transfer::new(keyless, 1, "usdc").with_reference(reference);
        let hold = |reference| CreateHold::new(keyless, 1, "usdc", reference, until);
        let session = |nonce| {
            let mut session = table(&[&user, &user], 1, &[]);
            session.definition =
                AppDefinition { nonce, participants: vec![user.address(), keyless], ..session.definition };
            CreateAppSession { allocations: vec![Share::new(user.address(), 5, "usdc")], ..session }
        };
        let paid = user.bot.transfer(transfer("paid")).await.unwrap();
        let held = user.bot.create_hold(&hold("held")).await.unwrap();
        let asked = user.bot.request_approval(&request(keyless, 1, "asked")).await.unwrap();
        let app_session_id = user.bot.call(&session(1)).await.unwrap().app_session_id;

        let broker = broker.restart(&chain::settings()).await;
        let User { bot, owner, .. } = user.on(&broker).await;
        let refusals = [
            refusal(bot.transfer(transfer("new")).await),
            refusal(bot.create_hold(&hold("new")).await),
            refusal(bot.request_approval(&request(keyless, 1, "new")).await),
            refusal(owner.approve(&asked).await),
            refusal(bot.call(&session(2)).await),
            refusal(broker.admin().credit(keyless, 1, "usdc", "new").await),
        ];
        for refusal in refusals {
            assert_eq!(refusal.reason, Reason::InvalidAddress);
            assert_says(refusal.message, "the money would be lost");
        }

        assert_eq!(bot.transfer(transfer("paid")).await.unwrap(), paid);
        assert_eq!(bot.create_hold(&hold("held")).await.unwrap(), held);
        assert_eq!(bot.request_approval(&request(keyless, 1, "asked")).await.unwrap(), asked);
        bot.call(&CloseAppSession { app_session_id, allocations: session(1).allocations, session_data: None })
            .await
            .unwrap();
        broker.admin().debit(keyless, 1, "usdc", "taken back").await.unwrap();
    }
}
