//! The JSON Schemas of the types that travel as text.

use std::borrow::Cow;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};

use crate::{Account, Address, Amount, Change, Period, Signature, Symbol, Timestamp};

macro_rules! text_schemas {
    ($($type:ident: $keyword:literal = $value:literal, $description:literal;)*) => {$(
        impl JsonSchema for $type {
            fn schema_name() -> Cow<'static, str> {
                stringify!($type).into()
            }

            fn json_schema(_: &mut SchemaGenerator) -> Schema {
                json_schema!({ "type": "string", $keyword: $value, "description": $description })
            }
        }
    )*};
}

text_schemas! {
    Account: "pattern" = "^0x([0-9a-fA-F]{40}|[0-9a-fA-F]{64})$", "A wallet, an app session or a hold";
    Address: "pattern" = "^0x[0-9a-fA-F]{40}$", "In one letter case, or in EIP-55 case";
    Amount: "pattern" = "^[0-9]*\\.?[0-9]*([eE][+-]?[0-9]+)?$", "An exact decimal";
    Change: "pattern" = "^-?[0-9]+(\\.[0-9]+)?$", "An exact decimal, with its sign";
    Period: "pattern" = "^(tx|second|minute|hour|day|week|[0-9]+[smhdw])$", "One request, or a rolling window";
    Signature: "pattern" = "^(0x)?[0-9a-fA-F]+$", "secp256k1, Ed25519 or M of N";
    Symbol: "pattern" = "^[A-Za-z0-9._-]+$", "An asset, as get_assets lists it";
    Timestamp: "format" = "date-time", "RFC 3339, in UTC";
}
