use std::collections::BTreeSet;

use crate::{Address, Refusal, excerpt};

keywords! {
    /// Something that a scope can allow a key to do.
    #[non_exhaustive]
    pub enum Operation {
        Transfer = "transfer",
        AppCreate = "app.create",
        AppSubmit = "app.submit",
        Hold = "hold",
        Settle = "settle",
        Rotate = "rotate",
    }
}

impl Operation {
    /// These give something away with no debit, so no allowance would bound them.
    const fn only_by_name(self) -> bool {
        matches!(self, Self::Settle | Self::Rotate)
    }
}

/// What a policy's `scope` text means.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Scope {
    /// `None` for a label: text that names no operation.
    named: Option<BTreeSet<Operation>>,
    recipients: BTreeSet<Address>,
}

impl Scope {
    pub fn parse(text: &str) -> crate::Result<Self> {
        let mut scope = Self::default();
        for item in text.split(',').map(str::trim) {
            if let Some((_, address)) = item.split_once(':').filter(|(kind, _)| kind.trim().eq_ignore_ascii_case("to"))
            {
                scope.recipients.insert(address.trim().parse().map_err(|error| {
                    let hint =
                        format_args!("scope has {:?}; {error}; write to:0xADDRESS for each recipient", excerpt(item));
                    Refusal::invalid_params("scope", hint)
                })?);
            } else if hides_a_recipient(item) {
                // Read as a label, it would leave the key free to pay anyone.
                let hint = format_args!("scope has {:?}; put a comma before each to:0xADDRESS", excerpt(item));
                return Err(Refusal::invalid_params("scope", hint));
            }
            let operation = Operation::named(item);
            if operation.is_some() || item.eq_ignore_ascii_case("ledger.readonly") {
                scope.named.get_or_insert_default().extend(operation);
            }
        }
        Ok(scope)
    }

    /// The only wallets that funds may go to; empty if they may go to any.
    pub fn recipients(&self) -> Vec<Address> {
        self.recipients.iter().copied().collect()
    }

    pub fn is_label(&self) -> bool {
        self.named.is_none()
    }

    /// What a key with this scope may do on a broker that does or does not enforce scopes.
    pub fn permissions(&self, enforced: bool) -> Vec<Operation> {
        let is_open = self.is_label() || !enforced;
        let is_named = |operation| self.named.as_ref().is_some_and(|named| named.contains(&operation));
        Operation::ALL.iter().copied().filter(|&it| is_named(it) || (is_open && !it.only_by_name())).collect()
    }
}

/// Whether the word `to`, a colon and an address stand somewhere within `item`.
fn hides_a_recipient(item: &str) -> bool {
    let item = item.to_ascii_lowercase();
    item.match_indices(':').any(|(colon, _)| {
        let is_to =
            item[..colon].trim_end().strip_suffix("to").is_some_and(|rest| !rest.ends_with(char::is_alphanumeric));
        is_to && item[colon + 1..].trim_start().starts_with("0x")
    })
}

#[cfg(test)]
mod tests {
    use super::{Operation::*, *};

    #[test]
    fn a_recipient_list_is_read_whole_or_refused() {
        let [a, b] = [1, 2].map(|byte| Address::from([byte; 20]));
        let scope = Scope::parse(&format!("TO:{b}, to: {a},to:{b}")).unwrap();
        assert_eq!(Scope::parse("crypto:0x1"), Ok(Scope::default()));
        assert_eq!((scope.recipients(), scope.is_label()), (vec![a, b], true));
        for text in ["to:".into(), "to:0x12".into(), format!("to:{a} to:{b}"), format!("transfer to: {a}")] {
            assert_eq!(Scope::parse(&text).unwrap_err().details.field.unwrap(), "scope");
        }
    }

    #[test]
    fn named_operations_bind_and_labels_do_not() {
        let everyday = [Transfer, AppCreate, AppSubmit, Hold];
        for (text, enforced, permissions) in [
            ("", true, &everyday[..]),
            ("poker.app", true, &everyday),
            ("tranfser", true, &everyday),
            (" App.Create , TRANSFER,console", true, &[Transfer, AppCreate]),
            ("ledger.readonly", true, &[]),
            ("settle", true, &[Settle]),
            ("ledger.readonly", false, &everyday),
            ("rotate", false, &[Transfer, AppCreate, AppSubmit, Hold, Rotate]),
        ] {
            assert_eq!(Scope::parse(text).unwrap().permissions(enforced), permissions, "{text}");
        }
    }
}
