//! `rpc.discover`: an OpenRPC document, made from the tables of methods, events and reasons.

use schemars::{SchemaGenerator, generate::SchemaSettings};
use serde_json::{Value, json};
use valetkey_protocol::{
    Details, Proof, Reason,
    internal::{Bearing, EventKind, later_params},
    methods::{Method, Needs, Referenced, SubscribeEvents},
};

/// Gives the entries of one route.
pub(super) type Describe = fn(&mut SchemaGenerator) -> Vec<Value>;

pub(super) fn document(routes: impl Iterator<Item = Describe>) -> Value {
    let mut schemas =
        SchemaSettings::draft07().with(|it| it.definitions_path = "/components/schemas".into()).into_generator();
    let methods: Vec<Value> = routes.flat_map(|describe| describe(&mut schemas)).collect();
    // An error's `data` has these beside its `reason`.
    schemas.subschema_for::<Details>();
    let mut definitions = schemas.take_definitions(true);
    if let Some(proof) = definitions.get_mut("Proof") {
        let description =
            "1 to 64 bytes of random text, chosen by the sender and not signed. The result then has `first`.";
        proof["properties"]["attempt"] = json!({ "type": "string", "description": description });
    }
    let error = |reason: &Reason| (reason.to_string(), json!({ "code": reason.code(), "message": reason.lead() }));
    json!({
        "openrpc": "1.3.2",
        "info": { "title": "valetkey", "version": env!("CARGO_PKG_VERSION") },
        "methods": methods,
        "components": { "schemas": definitions, "errors": Reason::ALL.iter().map(error).collect::<Value>() },
        "x-reasons": {
            "transient": reasons(|bearing| bearing == Bearing::Transient),
            "after_lookup": reasons(Bearing::follows_lookup),
            "final": reasons(Bearing::is_final),
        },
    })
}

fn reasons(is_listed: fn(Bearing) -> bool) -> Vec<Reason> {
    Reason::ALL.iter().copied().filter(|reason| is_listed(Bearing::of(*reason))).collect()
}

pub(super) fn method<M: Method>(schemas: &mut SchemaGenerator) -> Vec<Value> {
    vec![describe::<M>(schemas)]
}

/// The subscription, with what each `type` of event has beside that, and the method that ends it.
pub(super) fn stream<M: Method>(schemas: &mut SchemaGenerator) -> Vec<Value> {
    let mut subscribe = describe::<M>(schemas);
    subscribe["x-events"] = EventKind::ALL.iter().map(|kind| (kind.name(), kind.schema(schemas))).collect();
    let unsubscribe = json!({
        "name": SubscribeEvents::UNSUBSCRIBE,
        "summary": "Ends a subscription, whose id is given by position. The result says whether there was one.",
        "x-needs": Needs::Nothing,
        "paramStructure": "by-position",
        "params": [{ "name": "subscription", "required": true, "schema": schemas.subschema_for::<u64>() }],
        "result": { "name": "result", "schema": schemas.subschema_for::<bool>() },
    });
    vec![subscribe, unsubscribe]
}

/// A method whose result gains `first` under an attempt.
pub(super) fn payment<M: Referenced>(schemas: &mut SchemaGenerator) -> Vec<Value> {
    let mut method = describe::<M>(schemas);
    let description = "Only if the proof has an attempt: whether a request with that attempt made the change.";
    let first = json!({ "properties": { "first": { "type": "boolean", "description": description } } });
    method["result"]["schema"] = json!({ "allOf": [method["result"]["schema"], first] });
    vec![method]
}

fn describe<M: Method>(schemas: &mut SchemaGenerator) -> Value {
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
    let mut method = json!({
        "name": M::NAME,
        "summary": M::SUMMARY,
        "paramStructure": "by-name",
        "params": params,
        "result": { "name": "result", "schema": schemas.subschema_for::<M::Result>() },
        "x-needs": M::NEEDS,
    });
    if let later @ [_, ..] = later_params(M::NAME) {
        method["x-later-params"] = json!(later);
    }
    method
}
