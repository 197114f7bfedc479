//! The examples that end each command's `--help`.

use clap::Command;

const WALLET: &str = "0x2222222222222222222222222222222222222222";
const SHOP: &str = "0x1111111111111111111111111111111111111111";

const EXAMPLES: &[&str] = &[
    "serve --dev",
    "serve --config valetkey.toml",
    "demo",
    "key new owner.key",
    "whoami -k bot.key",
    "register -k owner.key 5f0c1d7e9a3b4c68b2d1e0f9a8c7b6d5",
    "grant -k owner.key --new-key bot.key --application trader --allow usdc=100/day",
    "grant -k owner.key trader --allow usdc=10/tx --allow usdc=500 --may ask --expires-in 30d",
    "grant -k owner.key --new-key risk.key --application risk --watch-only --may pause",
    "renew -k owner.key trader --expires-in 30d",
    "renew -k owner.key trader --allow usdc=200/day --expires-at 2030-01-31",
    "renew -k owner.key trader/worker --follow-parent --expires-in 90d",
    "rotate -k owner.key trader --new-key next.key",
    "delegate -k bot.key --new-key worker.key --name worker --allow usdc=5/day",
    "keys -k owner.key --all",
    "limits -k owner.key",
    "limits -k owner.key --allow usdc=1000/day",
    "pause -k owner.key trader scraper",
    "pause -k owner.key --all",
    "resume -k owner.key trader",
    "revoke -k owner.key trader",
    "revoke -k owner.key --all",
    "ask -k bot.key 0x1111111111111111111111111111111111111111 400 usdc --reference rent-1 --note rent",
    "approvals -k owner.key",
    "approve -k owner.key 7",
    "deny -k owner.key 7",
    "balance -k owner.key",
    "transfer -k bot.key SHOP 7.5 usdc --reference order-17",
    "refund -k shop.key 17 2.5 --reference return-17",
    "history -k owner.key --key trader",
    "history -k owner.key --after 120 --json",
    "history -k owner.key --by trader --with-sub-keys",
    "statement -k owner.key --month 2026-11",
    "statement -k owner.key --since 2026-01-01 --until 2027-01-01 --csv",
    "holds -k owner.key --status pending",
    "watch -k owner.key",
    "alerts -k risk.key --low usdc=100",
    "alerts -k risk.key --state alerts.json --format slack",
    "mcp -k agent.key",
    "deposit -k owner.key 100 usdc --chain-url http://127.0.0.1:8545",
    "withdraw -k owner.key 40 usdc --chain-url http://127.0.0.1:8545",
    "withdraw -k shop.key 40 usdc --gas-key-file gas.key --chain-url http://127.0.0.1:8545",
    "withdrawals -k owner.key --status pending",
    "vault deploy -k gas.key --owner WALLET --cap usdc=10000",
    "vault check --config valetkey.toml",
    "admin credit WALLET 250 usdc --reference deposit-1",
    "admin debit WALLET 50 usdc --reference payout-1",
    "admin revoke WALLET trader",
    "admin wallet WALLET",
    "admin payments --wallet WALLET --after 120",
    "admin reset-time",
    "admin rescan --from-block 1200",
    "admin accept-shortfall 30 usdt --block 1200",
    "admin invite --max-uses 10 --expires-in 1d",
    "migrate --database-url postgres://localhost/valetkey",
    "verify",
    "repair --from ledger.backup",
    "backup ledger.backup",
    "restore ledger.backup --data-dir restored",
    "export --format csv",
    "bench",
    "completions bash",
];

/// Gives each command below `parent` the examples that begin with its name. `path` is the words that lead to `parent`.
pub(crate) fn attach(parent: Command, path: &str) -> Command {
    parent.mut_subcommands(|command| {
        let path = format!("{path}{} ", command.get_name());
        let own = EXAMPLES.iter().filter(|example| format!("{example} ").starts_with(&path));
        let lines: Vec<_> =
            own.map(|it| format!("  valetkey {}", it.replace("WALLET", WALLET).replace("SHOP", SHOP))).collect();
        let heading = if lines.len() == 1 { "Example" } else { "Examples" };
        attach(command.after_help(format!("{heading}:\n{}", lines.join("\n"))), &path)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(parent: &Command) {
        for command in parent.get_subcommands() {
            let help = command.get_after_help().unwrap().to_string();
            assert!(help.lines().count() > 1, "{} has no example", command.get_name());
            for example in help.lines().skip(1) {
                crate::command().try_get_matches_from(example.split_whitespace()).unwrap();
            }
            check(command);
        }
    }

    #[test]
    fn every_command_has_an_example_that_it_accepts() {
        check(&crate::command());
    }
}
