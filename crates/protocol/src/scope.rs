use std::collections::BTreeSet;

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
}

impl Scope {
    pub fn parse(text: &str) -> crate::Result<Self> {
        let mut scope = Self::default();
        for item in text.split(',').map(str::trim) {
            let operation = Operation::named(item);
            if operation.is_some() || item.eq_ignore_ascii_case("ledger.readonly") {
                scope.named.get_or_insert_default().extend(operation);
            }
        }
        Ok(scope)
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

#[cfg(test)]
mod tests {
    use super::{Operation::*, *};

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
