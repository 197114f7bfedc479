use std::collections::BTreeSet;

use super::{mistyped_scope, operation::READ_ONLY};
use crate::{Address, Operation, Power, Refusal, excerpt};

/// What a policy's `scope` text means.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Scope {
    /// `None` for a label: text that names no operation.
    named: Option<BTreeSet<Operation>>,
    recipients: BTreeSet<Address>,
    powers: BTreeSet<Power>,
}

impl Scope {
    /// Reads a scope. It refuses an item that looks like a mistyped restriction.
    pub fn parse(text: &str) -> crate::Result<Self> {
        let mut scope = Self::default();
        for item in text.split(',').map(str::trim) {
            if let Some(address) = value_of("to", item) {
                scope.recipients.insert(address.parse().map_err(|error| {
                    let hint =
                        format_args!("scope has {:?}; {error}; write to:0xADDRESS for each recipient", excerpt(item));
                    Refusal::invalid_params("scope", hint)
                })?);
            } else if let Some(name) = value_of("may", item) {
                scope.powers.insert(Power::named(name).ok_or_else(|| unknown_power(item))?);
            } else if let Some(remedy) = mistyped_scope::remedy(item) {
                // Read as a label, it would restrict nothing.
                let hint = format_args!("scope has {:?}; {remedy}", excerpt(item));
                return Err(Refusal::invalid_params("scope", hint));
            }
            if Self::names_an_operation(item) {
                scope.named.get_or_insert_default().extend(Operation::named(item));
            }
        }
        Ok(scope)
    }

    /// Whether `text` is more than a label. It judges a stored scope too, which [`Self::parse`] may refuse today.
    pub fn names_an_operation(text: &str) -> bool {
        text.split(',')
            .map(str::trim)
            .any(|item| Operation::named(item).is_some() || item.eq_ignore_ascii_case(READ_ONLY))
    }

    /// The only wallets that funds may go to; empty if they may go to any.
    pub fn recipients(&self) -> Vec<Address> {
        self.recipients.iter().copied().collect()
    }

    /// The powers that it grants with `may:`.
    pub fn powers(&self) -> Vec<Power> {
        self.powers.iter().copied().collect()
    }

    /// Whether it names no operation, and so is only a label.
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

/// What follows the colon in an item such as `to:0x…`, if it is of this `kind`.
fn value_of<'a>(kind: &str, item: &'a str) -> Option<&'a str> {
    item.split_once(':').filter(|(lead, _)| lead.trim().eq_ignore_ascii_case(kind)).map(|(_, value)| value.trim())
}

fn unknown_power(item: &str) -> Refusal {
    let known: Vec<_> = Power::ALL.iter().map(|power| format!("may:{power}")).collect();
    let hint = format_args!("scope has {:?}; a power is one of {}, between commas", excerpt(item), known.join(", "));
    Refusal::invalid_params("scope", hint)
}

#[cfg(test)]
mod tests {
    use super::{Operation::*, *};

    #[test]
    fn a_power_is_no_operation() {
        let scope = Scope::parse("chess, MAY : Withdraw,may:ask").unwrap();
        assert_eq!((scope.powers(), scope.is_label()), (vec![Power::Ask, Power::Withdraw], true));
        assert_eq!(Scope::parse("withdraw,may withdraw,dismay:ask"), Ok(Scope::default()));
        for text in [
            "may:",
            "may:fly",
            "may:ask transfer",
            "transfer may:ask",
            "hold;may:withdraw;transfer",
            "hold may:fly",
            "[may:ask hold]",
        ] {
            assert_eq!(Scope::parse(text).expect_err(text).details.field.unwrap(), "scope");
        }
    }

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
    fn a_restriction_that_is_mistyped_is_refused() {
        for text in [
            "app.create app.submit",
            "transfer;hold",
            "Transfer | Hold",
            "transfer and hold",
            "transfer.hold",
            "transfer\nhold",
            "transfer\u{ff0c}hold",
            r#"["transfer"]"#,
            "app_create",
            "ledger.readonly;",
            "trans\u{200b}fer",
            "\u{feff}hold",
            "hold\u{3164}",
            "to\u{200b}:shop",
            "holdto:@",
            "to\u{200b}:@",
            "\u{2060}to:@",
            "to\u{ff1a}@",
            "to=@",
            "to @",
            "to@",
            "@",
            "to:@,@",
            "transfer:@",
            "recipient:@",
            "payTo:@",
            "only_to=@",
            "game;to:@",
            "game\u{ff1b}to:@",
            "game:@ to @",
            "game payee @",
            "holdto:0x12",
            "may:withdraw,withdraw:@",
            "recipent:@",
            "too:@",
            "ot:@",
            "tto @",
        ] {
            let refusal = Scope::parse(&text.replace('@', &Address::from([0xab; 20]).to_string())).expect_err(text);
            assert_eq!(refusal.details.field.unwrap(), "scope");
        }
    }

    #[test]
    fn a_label_stays_a_label() {
        for text in [
            "Transfer App",
            "game:@",
            "lotto:@",
            "photo @",
            "Hold'em",
            "transfers",
            "Transferor",
            "toy:@",
            "pot:@",
            "receipt:@",
            "and",
            "-",
            "0xdeadbeef",
            "go to 0xGames",
            "transfer 转账",
            "family 👨\u{200d}👩\u{200d}👧",
            "app",
            "pay",
            "welcome to: chess",
        ] {
            let scope = Scope::parse(&text.replace('@', &Address::from([0xab; 20]).to_string()));
            assert_eq!(scope, Ok(Scope::default()), "{text}");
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
