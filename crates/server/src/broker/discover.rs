//! `rpc.discover`: an OpenRPC document, made from the table of routes and the types of params and results.

use std::sync::OnceLock;

use schemars::{JsonSchema, SchemaGenerator, generate::SchemaSettings};
use serde_json::{Value, json};
use valetkey_protocol::{
    Details, Proof, Reason,
    methods::{
        AppSessionUpdate, ApprovalUpdate, BalanceUpdate, Discover, KeyDetails, Method, Needs, SubscribeEvents,
        Transactions, WithdrawalUpdate,
    },
    wire::Call,
};

use super::{Answer, Broker, Caller, Route, to_json};

impl Broker {
    pub(super) fn discover(&self, caller: &Caller, call: &Call<'_>) -> Answer {
        static DOCUMENTS: [OnceLock<Answer>; 2] = [const { OnceLock::new() }; 2];
        call.params::<Discover>(self.context())?;
        // It weighs as much as a hundred ordinary answers, and anyone may ask.
        self.throttle.login(caller)?;
        DOCUMENTS[usize::from(caller.operator.is_some())].get_or_init(|| to_json(&document(caller))).clone()
    }
}

fn document(caller: &Caller) -> Value {
    let mut schemas =
        SchemaSettings::draft07().with(|it| it.definitions_path = "/components/schemas".into()).into_generator();
    let mut methods: Vec<Value> = Route::open_to(caller).map(|route| (route.describe)(&mut schemas)).collect();
    if caller.operator.is_none() {
        let mut subscribe = describe::<SubscribeEvents>(&mut schemas);
        subscribe["x-events"] = events(&mut schemas);
        methods.push(subscribe);
        methods.push(json!({
            "name": SubscribeEvents::UNSUBSCRIBE,
            "paramStructure": "by-position",
            "params": [{ "name": "subscription", "required": true, "schema": schemas.subschema_for::<u64>() }],
            "result": { "name": "result", "schema": schemas.subschema_for::<bool>() },
        }));
    }
    // An error's `data` has these beside its `reason`.
    schemas.subschema_for::<Details>();
    let error = |reason: &Reason| (reason.to_string(), json!({ "code": reason.code(), "message": reason.lead() }));
    json!({
        "openrpc": "1.3.2",
        "info": { "title": "valetkey", "version": env!("CARGO_PKG_VERSION") },
        "methods": methods,
        "components": { "schemas": schemas.take_definitions(true), "errors": Reason::ALL.iter().map(error).collect::<Value>() },
    })
}

/// What each `type` of event has beside that.
fn events(schemas: &mut SchemaGenerator) -> Value {
    /// A key was granted, spent from, paused, resumed or ended.
    #[derive(JsonSchema)]
    #[expect(dead_code, reason = "only its shape is used")]
    struct KeyUpdate {
        session_key: KeyDetails,
    }
    json!({
        "app_session": schemas.subschema_for::<AppSessionUpdate>(),
        "approval": schemas.subschema_for::<ApprovalUpdate>(),
        "balance": schemas.subschema_for::<BalanceUpdate>(),
        "session_key": schemas.subschema_for::<KeyUpdate>(),
        "transfer": schemas.subschema_for::<Transactions>(),
        "withdrawal": schemas.subschema_for::<WithdrawalUpdate>(),
    })
}

pub(super) fn describe<M: Method>(schemas: &mut SchemaGenerator) -> Value {
    let object = M::json_schema(schemas).to_value();
    let is_required = |name: &str| object["required"].as_array().is_some_and(|names| names.contains(&name.into()));
    let fields = object["properties"].as_object().into_iter().flatten();
    let mut params: Vec<Value> =
        fields.map(|(name, schema)| json!({ "name": name, "required": is_required(name), "schema": schema })).collect();
    if matches!(M::NEEDS, Needs::Read | Needs::Signature) {
        params.push(json!({ "name": "proof", "required": M::NEEDS == Needs::Signature, "schema": schemas.subschema_for::<Proof>() }));
        params.push(json!({
            "name": "valid_until",
            "description": "Unix seconds, at most an hour after the proof's timestamp. Until then, wallets' own signatures count.",
            "required": false,
            "schema": schemas.subschema_for::<u64>(),
        }));
    }
    // OpenRPC wants the optional ones last.
    params.sort_by_key(|param| param["required"] == false);
    json!({
        "name": M::NAME,
        "summary": M::SUMMARY,
        "paramStructure": "by-name",
        "params": params,
        "result": { "name": "result", "schema": schemas.subschema_for::<M::Result>() },
        "x-needs": M::NEEDS,
    })
}
