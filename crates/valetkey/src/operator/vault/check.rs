//! `vault check`: whether a node will do, before any money moves.

use anyhow::{Context, Result, anyhow, ensure};
use clap::Args;
use serde_json::json;
use valetkey_chain::{Error, Extent, Node, Vault};
use valetkey_protocol::{Address, Asset, Clock, SystemClock, chain::Block};
use valetkey_server::ChainConfig;

use super::{
    report::{Finding, Report},
    usage::{FREE_PLAN_CALLS, Usage},
};
use crate::{display::Output, settings::Settings};

/// The broker asks for no more at once.
const WIDEST_RANGE: u64 = 100_000;
/// With less, catching up takes noticeably longer.
const ROOMY_RANGE: u64 = 100;

#[derive(Args)]
pub(crate) struct Check {
    #[command(flatten)]
    settings: Settings,
    #[command(flatten)]
    output: Output,
}

struct Examiner<'a> {
    node: Node,
    chain: &'a ChainConfig,
    assets: Vec<&'a Asset>,
}

impl Check {
    pub(crate) async fn run(self) -> Result<()> {
        let config = self.settings.load()?;
        let chain = config.chain.as_ref().context("the configuration has no [chain]; name the file with --config")?;
        let node = Node::new(chain.node_url().map_err(|it| anyhow!(it))?.clone())?;
        let assets = config.assets.iter().filter(|asset| chain.rules().can_back(asset)).collect();
        let report = Examiner { node, chain, assets }.examine().await;
        let will_do = !report.has_failed();
        self.output.show(&json!({ "ok": will_do, "checks": report }), || report.describe())?;
        ensure!(will_do, "this node will not do with these settings");
        Ok(())
    }
}

impl Examiner<'_> {
    async fn examine(&self) -> Report {
        let mut report = Report::default();
        report.add("chain", self.chain_id().await);
        if report.has_failed() {
            return report;
        }
        report.add("contracts", self.contracts().await);
        let last = self.node.final_block(self.chain.confirmations).await;
        report.add("final_block", self.final_block(&last));
        if let Ok(last) = last {
            // A chain that is shorter than the depth has no final block yet.
            let last = last.map_or(0, |block| block.number);
            report.add("state", self.state(last).await);
            report.add("logs", self.logs(last).await);
            report.add("log_range", self.log_range(last).await);
        }
        report.add("calls", self.calls().await);
        report
    }

    fn any_token(&self) -> Address {
        self.assets.first().map_or(Address::ZERO, |asset| asset.token)
    }

    async fn chain_id(&self) -> Result<Finding, Error> {
        let id = self.chain.id;
        self.node.check_chain_id(id).await?;
        Ok(Finding::new(format!("the node is on chain {id}"), json!({ "chain_id": id })))
    }

    async fn contracts(&self) -> Result<Finding, Error> {
        for asset in &self.assets {
            self.node.check_token(asset).await?;
        }
        let finding = |found: &str| Finding::new(found.to_owned(), json!({}));
        if self.assets.is_empty() {
            let advice = format!("to back an asset, give it a token and chain_id = {}", self.chain.id);
            return Ok(finding("no asset is on this chain").warn(advice));
        }
        let Some(address) = self.chain.vault else {
            return Ok(finding("the tokens are as listed, and there is no vault yet"));
        };
        let vault = Vault::new(self.node.clone(), address, self.assets.iter().map(|asset| asset.token).collect());
        vault.check().await?;
        let state = vault.state().await?;
        let uncapped = self.assets.iter().zip(&state.caps).find(|(_, cap)| cap.daily.is_zero());
        Ok(match uncapped {
            _ if state.is_paused => finding("the vault is paused").warn("have its owner call unpause()"),
            Some((asset, _)) => {
                finding(&format!("the vault pays no {}", asset.symbol)).warn("have its owner call setDailyCap")
            }
            None => finding("the vault and the tokens are as listed"),
        })
    }

    fn final_block(&self, last: &Result<Option<Block>, Error>) -> Result<Finding, Error> {
        let confirmations = self.chain.confirmations;
        let block = match last {
            Ok(Some(block)) => block,
            Ok(None) => {
                let found = format!("the chain has fewer than {confirmations} blocks");
                return Ok(Finding::new(found, json!({})).warn("wait, or lower confirmations"));
            }
            Err(error @ (Error::Refused { .. } | Error::Lagging(_))) => {
                let advice = format!("if the chain has no {confirmations} block, set confirmations to a number");
                return Ok(Finding::new(error.to_string(), json!({})).fail(advice));
            }
            Err(error) => return Err(error.clone()),
        };
        let age = SystemClock.now().since(block.time);
        let found = format!("block {} is final, and {} s old", block.number, age.as_secs());
        let finding = Finding::new(found, json!({ "block": block.number, "age_secs": age.as_secs() }));
        let advice = "the node has stopped following the chain, so use another. For a chain that makes no blocks while \
                      it is idle, raise max_final_age_secs, or set it to 0";
        Ok(if self.chain.is_too_old(age) { finding.fail(advice) } else { finding })
    }

    async fn state(&self, last: u64) -> Result<Finding, Error> {
        let latest = self.node.latest_block().await?.number;
        let lag = latest.saturating_sub(last);
        let kept = self.node.state_extent(self.any_token(), latest).await?;
        let found = format!("it has the state of {}, and the final block lies {lag} back", blocks_in_words(kept));
        let finding = Finding::new(found, json!({ "blocks": kept.blocks, "is_all": kept.is_whole, "final_lag": lag }));
        Ok(match self.node.too_shallow(self.any_token(), self.chain.confirmations).await? {
            Some(too_shallow) => finding.fail(too_shallow),
            None if kept.blocks == 0 => finding.fail("use a node that serves eth_call at a block's number"),
            None if !kept.is_whole && kept.blocks < 2 * lag => {
                finding.warn("deposits wait whenever finality is slow; a node that keeps more state is safer")
            }
            None => finding,
        })
    }

    async fn logs(&self, last: u64) -> Result<Finding, Error> {
        let kept = self.node.log_extent(self.any_token(), last).await?;
        let found = format!("it has the logs of {} up to the final one", blocks_in_words(kept));
        let finding = Finding::new(found, json!({ "blocks": kept.blocks, "is_all": kept.is_whole }));
        Ok(match self.chain.start_block {
            _ if kept.blocks == 0 => finding.fail("use a node, or a plan, that serves eth_getLogs"),
            Some(first) if first + kept.blocks <= last => {
                finding.fail(format!("use a node that has logs back to start_block, which is {first}"))
            }
            _ => finding,
        })
    }

    async fn log_range(&self, last: u64) -> Result<Finding, Error> {
        let Extent { blocks, is_whole, .. } = self.node.log_range(self.any_token(), last, WIDEST_RANGE).await?;
        let found =
            format!("it gives the logs of {} {blocks} blocks at once", if is_whole { "at least" } else { "at most" });
        let finding = Finding::new(found, json!({ "blocks": blocks, "is_limited": !is_whole }));
        let advice = "that will do, but a rescan needs many calls; use a plan with a wider range for that";
        Ok(if is_whole || blocks == 0 || blocks >= ROOMY_RANGE { finding } else { finding.warn(advice) })
    }

    async fn calls(&self) -> Result<Finding, Error> {
        let block_interval = self.node.block_interval(self.node.latest_block().await?).await?;
        let usage = Usage { finality: self.chain.confirmations, tokens: self.assets.len() as u64, block_interval };
        let poll_ms = self.chain.poll_ms;
        let least = Usage::least(poll_ms);
        let most = usage.most(poll_ms);
        let mut found = format!("with poll_ms = {poll_ms}, each idle broker makes {least} to {most} calls a day");
        if self.node.has_met_a_limit() {
            found += "; the provider limits the rate, and the broker keeps within it";
        }
        let finding = Finding::new(found, json!({ "least_a_day": least, "most_a_day": most }));
        Ok(match usage.poll_ms_for_a_free_plan().filter(|_| most > FREE_PLAN_CALLS) {
            Some(poll_ms) => {
                finding.warn(format!("a free plan has about {FREE_PLAN_CALLS}; on one, set poll_ms = {poll_ms}"))
            }
            None => finding,
        })
    }
}

fn blocks_in_words(Extent { blocks, is_whole, .. }: Extent) -> String {
    if is_whole { "every block".into() } else { format!("the last {blocks} blocks") }
}
