//! Reading a tool's arguments. Each mistake is answered with what the field takes.

use rmcp::model::{JsonObject, object};
use serde_json::{Value, json};
use valetkey_protocol::{Address, Amount, Limits, excerpt};

use super::failure::Failure;
use crate::values;

const LISTED_BY_DEFAULT: u64 = 20;

#[derive(Clone, Copy)]
pub(super) enum Field {
    To,
    Amount,
    Asset,
    Reference,
    Note,
    Limit,
}

impl Field {
    fn name(self) -> &'static str {
        match self {
            Self::To => "to",
            Self::Amount => "amount",
            Self::Asset => "asset",
            Self::Reference => "reference",
            Self::Note => "note",
            Self::Limit => "limit",
        }
    }

    fn description(self) -> String {
        match self {
            Self::To => "The payee's address: 0x and 40 hex digits, copied exactly.".into(),
            Self::Amount => "Decimal text in whole units of the asset, such as \"2.5\" for two and a half usdc. \
                             It is a string, and never a number, cents or another smallest unit."
                .into(),
            Self::Asset => "The asset's symbol, as get_budget lists it, such as \"usdc\".".into(),
            Self::Reference => format!(
                "A name for this one purchase, such as its order's id, in 1 to {} bytes of text. Use the same reference \
                 whenever you try it again, and a new one only for another purchase. The payee sees it.",
                Limits::REFERENCE_BYTES
            ),
            Self::Note => format!("Why, for the owner to read, in at most {} bytes of text.", Limits::NOTE_BYTES),
            Self::Limit => {
                format!("How many to list, from 1 to {}. It is {LISTED_BY_DEFAULT} by default.", Limits::PAGE_ITEMS)
            }
        }
    }

    fn schema(self) -> Value {
        let mut schema = match self {
            Self::To => json!({ "type": "string", "pattern": "^0x[0-9a-fA-F]{40}$" }),
            Self::Amount => json!({ "type": "string", "pattern": "^[0-9]+(\\.[0-9]+)?$" }),
            Self::Asset | Self::Reference | Self::Note => json!({ "type": "string" }),
            Self::Limit => json!({ "type": "integer", "minimum": 1, "maximum": Limits::PAGE_ITEMS }),
        };
        schema["description"] = self.description().into();
        schema
    }

    pub(super) fn schema_of_all(fields: &[Self]) -> JsonObject {
        let properties: JsonObject = fields.iter().map(|field| (field.name().into(), field.schema())).collect();
        let required = fields.iter().filter(|field| !matches!(field, Self::Note | Self::Limit));
        let required: Vec<_> = required.map(|field| field.name()).collect();
        object(
            json!({ "type": "object", "properties": properties, "required": required, "additionalProperties": false }),
        )
    }

    /// `fault` is our own words, and never repeats the value.
    pub(super) fn refuse(self, fault: &str) -> Failure {
        let words = format!("This call did nothing, because `{}` {fault}. {}", self.name(), self.description());
        Failure::new(words, json!({ "reason": "invalid_params", "field": self.name() }))
    }
}

pub(super) struct Arguments(JsonObject);

impl Arguments {
    /// An unknown field may be a condition that the model counts on, so it is refused.
    pub(super) fn new(arguments: JsonObject, fields: &[Field]) -> Result<Self, Failure> {
        let known: Vec<_> = fields.iter().map(|field| field.name()).collect();
        let Some(unknown) = arguments.keys().find(|name| !known.contains(&name.as_str())) else {
            return Ok(Self(arguments));
        };
        let takes = if known.is_empty() { "no fields".into() } else { format!("only `{}`", known.join("`, `")) };
        let words = format!("This call did nothing, because it has an unknown field. The tool takes {takes}.");
        Err(Failure::new(words, json!({ "reason": "invalid_params", "unknown_field": excerpt(unknown) })))
    }

    fn get(&self, field: Field) -> Option<&Value> {
        self.0.get(field.name()).filter(|value| !value.is_null())
    }

    fn optional_text(&self, field: Field) -> Result<Option<&str>, Failure> {
        self.get(field).map(|value| value.as_str().ok_or_else(|| field.refuse("is not a string"))).transpose()
    }

    fn text(&self, field: Field) -> Result<&str, Failure> {
        self.optional_text(field)?.filter(|text| !text.is_empty()).ok_or_else(|| field.refuse("is missing"))
    }

    pub(super) fn to(&self) -> Result<Address, Failure> {
        values::owned_address(self.text(Field::To)?).map_err(|cause| Field::To.refuse(&format!("is wrong: {cause}")))
    }

    pub(super) fn amount(&self) -> Result<Amount, Failure> {
        let text = self.text(Field::Amount)?;
        let amount = values::amount(text).map_err(|cause| Field::Amount.refuse(&format!("is wrong: {cause}")))?;
        // "1e6" is how a smallest unit gets mistaken for a whole one.
        if text.contains(['e', 'E']) {
            return Err(Field::Amount.refuse("has an exponent"));
        }
        if amount.is_zero() { Err(Field::Amount.refuse("is zero")) } else { Ok(amount) }
    }

    pub(super) fn asset(&self) -> Result<&str, Failure> {
        self.text(Field::Asset)
    }

    pub(super) fn reference(&self) -> Result<&str, Failure> {
        at_most(Field::Reference, self.text(Field::Reference)?, Limits::REFERENCE_BYTES)
    }

    pub(super) fn note(&self) -> Result<Option<&str>, Failure> {
        self.optional_text(Field::Note)?.map(|note| at_most(Field::Note, note, Limits::NOTE_BYTES)).transpose()
    }

    pub(super) fn limit(&self) -> Result<u64, Failure> {
        let limit = self.get(Field::Limit).map_or(Some(LISTED_BY_DEFAULT), Value::as_u64);
        let limit = limit.filter(|limit| (1..=Limits::PAGE_ITEMS).contains(limit));
        limit.ok_or_else(|| Field::Limit.refuse("is not a whole number in its range"))
    }
}

fn at_most(field: Field, text: &str, bytes: usize) -> Result<&str, Failure> {
    if text.len() <= bytes { Ok(text) } else { Err(field.refuse("is too long")) }
}
