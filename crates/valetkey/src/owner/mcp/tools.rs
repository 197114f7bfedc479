//! The tools, as a model sees them.

use std::sync::Arc;

use rmcp::model::{self, JsonObject, ToolAnnotations};
use schemars::{JsonSchema, generate::SchemaSettings, transform::RestrictFormats};
use serde_json::{Value, json};

use super::{
    arguments::{Arguments, Field},
    budget::{self, Budget},
    failure::Failure,
    payments::{self, Approval, Paid, PaymentList},
    session::Session,
};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Tool {
    GetBudget,
    Pay,
    RequestApproval,
    ListPayments,
}

impl Tool {
    pub(super) const ALL: [Self; 4] = [Self::GetBudget, Self::Pay, Self::RequestApproval, Self::ListPayments];

    pub(super) fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|tool| tool.name() == name)
    }

    fn name(self) -> &'static str {
        match self {
            Self::GetBudget => "get_budget",
            Self::Pay => "pay",
            Self::RequestApproval => "request_approval",
            Self::ListPayments => "list_payments",
        }
    }

    fn description(self) -> &'static str {
        match self {
            Self::GetBudget => {
                "Gives the most that you can pay now in one payment, in each asset, with the limits behind that and the \
                 time when your key expires. Amounts are decimal text in whole units."
            }
            Self::Pay => {
                "Pays real money from the wallet to an address. It cannot be undone. The same reference with the same \
                 terms pays only once, so it is safe to call again."
            }
            Self::RequestApproval => {
                "Asks the wallet's owner to make a payment that your limits refuse. It pays nothing itself. Call it again \
                 with the same arguments to see the answer. Once the status is `approved`, the payment has been made."
            }
            Self::ListPayments => {
                "Lists your own payments, newest first, with what was approved for you or returned to you."
            }
        }
    }

    fn fields(self) -> &'static [Field] {
        match self {
            Self::GetBudget => &[],
            Self::Pay => &[Field::To, Field::Amount, Field::Asset, Field::Reference],
            Self::RequestApproval => &[Field::To, Field::Amount, Field::Asset, Field::Reference, Field::Note],
            Self::ListPayments => &[Field::Limit],
        }
    }

    pub(super) fn is_read_only(self) -> bool {
        matches!(self, Self::GetBudget | Self::ListPayments)
    }

    pub(super) fn definition(self) -> model::Tool {
        let output = match self {
            Self::GetBudget => schema_of::<Budget>(),
            Self::Pay => schema_of::<Paid>(),
            Self::RequestApproval => schema_of::<Approval>(),
            Self::ListPayments => schema_of::<PaymentList>(),
        };
        let hints =
            ToolAnnotations::new().read_only(self.is_read_only()).destructive(self == Self::Pay).idempotent(true);
        model::Tool::new(self.name(), self.description(), Field::schema_of_all(self.fields()))
            .with_raw_output_schema(Arc::new(output))
            .annotate(hints)
    }

    pub(super) async fn call(self, session: &Session, arguments: JsonObject) -> Result<Value, Failure> {
        let arguments = Arguments::new(arguments, self.fields())?;
        Ok(match self {
            Self::GetBudget => json!(budget::get(session).await?),
            Self::Pay => json!(payments::pay(session, &arguments).await?),
            Self::RequestApproval => json!(payments::request_approval(session, &arguments).await?),
            Self::ListPayments => json!(payments::list(session, &arguments).await?),
        })
    }
}

/// With no references and no formats of Rust's, which some clients cannot read.
fn schema_of<T: JsonSchema>() -> JsonObject {
    let settings = SchemaSettings::draft2020_12().for_serialize().with(|it| it.inline_subschemas = true);
    let mut schema = settings.with_transform(RestrictFormats::default()).into_generator().into_root_schema_for::<T>();
    std::mem::take(schema.ensure_object())
}
