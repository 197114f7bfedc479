#![no_main]

use valetkey_protocol::{
    Asset, Limits, Policy, Timestamp,
    methods::*,
    wire::{Call, Context, NitroRequest},
};

fn read(call: &Call<'_>, context: &Context) {
    let _ = call.params::<Policy>(context).map(|policy| policy.terms(context, Timestamp::from_secs(1)));
    let _ = call.params::<GetLedgerTransactions>(context).map(|query| query.page());
    let _ = call.signed::<CreateAppSession>(context, None).map(|signed| signed.params().definition.id());
    let _ = call.signed::<AuthLogin>(context, None);
    if let Ok(transfer) = call.signed::<Transfer>(context, None) {
        assert!(transfer.params().allocations.iter().all(|it| !it.amount.is_zero() && it.amount.fit(6).is_ok()));
        let signatures = transfer.signatures();
        assert!(signatures.evidence().is_signed_by(signatures.signatories()[0].address(), context.broker));
    }
}

libfuzzer_sys::fuzz_target!(|frame: &[u8]| {
    let context = Context { broker: [1; 20].into(), assets: vec![Asset::new("usdc", 6)], limits: Limits::default() };
    if let Ok(request) = NitroRequest::parse(frame) {
        read(&request.call, &context);
        read(&Call::json_rpc(Some(request.call.params_text())), &context);
    }
});
