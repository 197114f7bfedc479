//! Making sure that a broker knows a param, since an earlier one would ignore it.

use serde_json::Value;
use tokio::sync::OnceCell;
use valetkey_protocol::{Reason, internal::later_params};

use crate::{Result, transport::Params};

/// What one broker's `rpc.discover` says. It is asked for once, when it is first needed.
#[derive(Debug, Default)]
pub(crate) struct Features(OnceCell<Value>);

impl Features {
    /// Refuses a call that has a param which the broker does not list.
    pub(crate) async fn check(
        &self,
        method: &str,
        params: &Params,
        discover: impl Future<Output = Result<Value>>,
    ) -> Result<()> {
        let later = later_params(method);
        if later.is_empty() {
            return Ok(());
        }
        let sent: Value = serde_json::from_str(params.json().get()).unwrap_or_default();
        let needed: Vec<&str> = later.iter().copied().filter(|&name| !sent[name].is_null()).collect();
        if needed.is_empty() {
            return Ok(());
        }

        let document = self.0.get_or_try_init(|| discover).await?;
        let listed = named(&document["methods"], method).map_or(&Value::Null, |method| &method["params"]);
        match needed.into_iter().find(|name| named(listed, name).is_none()) {
            Some(name) => {
                let hint = format_args!("this broker would ignore {name} in {method}; it needs a later release");
                Err(Reason::Unsupported.because(hint).at(name).into())
            }
            None => Ok(()),
        }
    }
}

fn named<'a>(list: &'a Value, name: &str) -> Option<&'a Value> {
    list.as_array()?.iter().find(|item| item["name"] == name)
}
