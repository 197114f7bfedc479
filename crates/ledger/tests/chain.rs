//! The rules for what a broker reports of the chain. They hold whatever it reports, and whenever.

#![allow(clippy::unwrap_used, reason = "a failed unwrap is a failed test")]

use std::{sync::Arc, time::Duration};

use valetkey_ledger::{
    AdoptChain, Audit, ChainRules, Command, Entry, GrantKey, Head, MakeWithdrawal, Overlay, RecordStretch, Rules,
    Sighting, State, StopChain, decide,
    internal::{LapseWithdrawal, Meter, Metered, StretchPart, decide_in_steps},
    records::{Balances, Chain, Withdrawal},
};
use valetkey_protocol::{
    Address, Amount, Asset, Digest, Ed25519Key, Group, Limits, Policy, Reason, Result, SecretKey, Sign, Timestamp,
    U256,
    chain::{Block, Cap, Inflow, Origin, Redemption, Stretch, Sums, VaultState},
    methods::{Withdraw, WithdrawalStatus},
    wire::{Context, NitroRequest, nitro_frame},
};

const START: Timestamp = Timestamp::from_secs(1_800_000_000);
const HOUR: Duration = Duration::from_hours(1);

fn address(byte: u8) -> Address {
    [byte; 20].into()
}

fn token() -> Address {
    address(0x70)
}

struct Ledger {
    rules: Rules,
    state: Overlay,
    head: Head,
    audit: Audit,
    now: Timestamp,
}

impl Ledger {
    /// `wallet` has deposited 100.
    fn new(wallet: Address) -> Self {
        let (broker, mut asset, mut chain) = (address(0xbb), Asset::new("usdc", 0), ChainRules::new(1));
        (asset.token, asset.chain_id) = (token(), 1);
        (chain.vault, chain.vault_key) = (Some(address(0x7a)), Some(SecretKey::random()));
        let mut rules = Rules::new(Context { broker, assets: vec![asset], limits: Limits::default() });
        rules.chain = Some(chain);
        let mut ledger =
            Self { rules, state: Overlay::default(), head: Head::EMPTY, audit: Audit::new(broker), now: START };
        ledger.run(&AdoptChain::default()).unwrap();
        ledger.run(&ledger.deposit(wallet, 100)).unwrap();
        ledger
    }

    /// Gives its output, and its entry if it made one.
    fn run<C: Command>(&mut self, command: &C) -> Result<(C::Output, Option<Arc<Entry>>)> {
        let (output, sealed) = decide(command, &self.rules, &self.state, &self.head, self.now)?;
        if let Some(sealed) = &sealed {
            self.audit.check(&sealed.entry).unwrap();
            self.state.apply(&sealed.entry);
            self.head = sealed.head();
        }
        Ok((output, sealed.map(|sealed| sealed.entry)))
    }

    fn records(&mut self, command: &impl Command) -> bool {
        self.run(command).unwrap().1.is_some()
    }

    fn chain(&self) -> Arc<Chain> {
        (&self.state as &dyn State).view(()).unwrap().unwrap()
    }

    fn balance(&self, wallet: Address) -> Amount {
        Balances::of(&self.state, wallet).unwrap().amount(&"usdc".into())
    }

    /// One more block, in which nothing happens.
    fn idle(&self) -> RecordStretch {
        let (chain, hash) = (self.chain(), Digest::with_last_byte(self.head.next.try_into().unwrap()));
        let block = Block::new(chain.reached.map_or(1, |reached| reached.number + 1), hash, self.now);
        RecordStretch::new(chain.revision, Stretch::new(block, Vec::new(), Vec::new(), chain.sums()), Vec::new())
    }

    fn deposit(&self, from: Address, units: u64) -> RecordStretch {
        let mut command = self.idle();
        let Stretch { last, inflows, sums, .. } = &mut command.stretch;
        inflows.push(Inflow::new(Origin::new(last.hash, last.number), token(), 0, from, U256::from(units)));
        sums[0].held += U256::from(units);
        command
    }

    /// One block in which each of `count` wallets deposits 1.
    fn crowd(&self, count: u32) -> RecordStretch {
        let mut command = self.idle();
        let Stretch { last, inflows, sums, .. } = &mut command.stretch;
        let origin = Origin::new(last.hash, last.number);
        let sender = |position: u32| {
            Address::from(std::array::from_fn(|at| position.to_le_bytes().get(at).copied().unwrap_or(1)))
        };
        inflows.extend((0..count).map(|position| Inflow::new(origin, token(), position, sender(position), U256::ONE)));
        sums[0].held += U256::from(count);
        command
    }

    fn redemption(&self, Withdrawal { voucher, .. }: &Withdrawal) -> RecordStretch {
        let mut command = self.idle();
        let Stretch { last, redemptions, sums, .. } = &mut command.stretch;
        let origin = Origin::new(last.hash, last.number);
        redemptions.push(Redemption::new(origin, voucher.id, voucher.wallet, token(), voucher.to, voucher.units));
        sums[0] = Sums::new(token(), sums[0].held - voucher.units, sums[0].paid_out + voucher.units);
        command
    }

    fn lapse(&self, withdrawal: &Withdrawal) -> RecordStretch {
        let mut command = self.idle();
        command.unredeemed.push(withdrawal.id);
        command
    }

    fn withdraw(&mut self, wallet: &dyn Sign, to: Address, amount: u64) -> Result<Withdrawal> {
        let params = serde_json::to_string(&Withdraw::new(to, amount, "usdc", &self.head.next.to_string())).unwrap();
        let frame = nitro_frame("req", 1, "withdraw", &params, self.now, wallet);
        let signed = NitroRequest::parse(frame.as_bytes()).unwrap().call.signed(&self.rules.context, None)?;
        let (signer, cap) = (self.rules.vault_key().unwrap().address(), Cap::new(token(), U256::MAX, U256::MAX));
        let sighting = Sighting::new(self.now, VaultState::new(false, signer, vec![cap]));
        self.run(&MakeWithdrawal::new(signed, Some(sighting))).map(|(withdrawn, _)| withdrawn.0)
    }

    fn status(&self, withdrawal: &Withdrawal) -> WithdrawalStatus {
        (&self.state as &dyn State).view::<Withdrawal>(withdrawal.id).unwrap().unwrap().status
    }

    fn log_in_as_contract(&self, wallet: Address) -> GrantKey {
        let claim =
            Policy::new(wallet, wallet, "", START.plus(HOUR)).contract_claim(uuid::Uuid::new_v4(), vec![].into());
        GrantKey { signed: claim.confirm(9), challenge_expires_at: START.plus(HOUR) }
    }
}

#[test]
fn idle_blocks_are_recorded_once_in_ten_minutes() {
    let mut ledger = Ledger::new(address(1));
    let recorded = |minute: &u64| {
        ledger.now = START.plus(Duration::from_mins(*minute));
        ledger.records(&ledger.idle())
    };
    assert_eq!((1..=25).filter(recorded).collect::<Vec<_>>(), [10, 20]);
}

#[test]
fn of_two_brokers_that_read_the_same_blocks_the_first_counts() {
    let mut ledger = Ledger::new(address(1));
    let (deposit, chain) = (ledger.deposit(address(1), 5), ledger.chain());
    assert_eq!([ledger.records(&deposit), ledger.records(&deposit)], [true, false]);
    assert!(!ledger.records(&StopChain::new(chain.revision, chain.reached.unwrap(), 0)));
    assert_eq!(ledger.balance(address(1)), 105.into());
}

#[test]
fn blocks_that_do_not_explain_the_sums_are_not_taken() {
    let mut ledger = Ledger::new(address(1));
    let mut deposit = ledger.deposit(address(1), 5);
    deposit.stretch.inflows[0].units += U256::ONE;
    assert_eq!(ledger.run(&deposit).unwrap_err().reason, Reason::Internal);
}

#[test]
fn a_withdrawal_lapses_only_after_its_deadline_and_never_once_paid() {
    let wallet = SecretKey::random();
    let mut ledger = Ledger::new(wallet.address());
    let [unsent, sent] = [10, 20].map(|amount| ledger.withdraw(&wallet, address(2), amount).unwrap());
    ledger.now = START.plus(HOUR);
    ledger.run(&ledger.lapse(&unsent)).unwrap();
    assert_eq!(ledger.status(&unsent), WithdrawalStatus::Pending);

    ledger.now = ledger.now.plus(Duration::from_secs(1));
    let mut both = ledger.redemption(&sent);
    both.unredeemed = vec![unsent.id, sent.id, unsent.id];
    ledger.run(&both).unwrap();
    assert_eq!([ledger.status(&unsent), ledger.status(&sent)], [WithdrawalStatus::Lapsed, WithdrawalStatus::Paid]);
    assert_eq!(ledger.balance(wallet.address()), 80.into());

    assert_eq!(ledger.run(&ledger.redemption(&unsent)).unwrap().0.strays.len(), 1);
    assert!(!ledger.records(&ledger.deposit(wallet.address(), 1)), "the chain has stopped");
}

#[test]
fn a_wallet_that_cannot_sign_on_a_chain_withdraws_only_to_another() {
    let member: Arc<dyn Sign> = Arc::new(SecretKey::random());
    let group = Group::new(1, [member.address()]).unwrap().signed_by(vec![member]);
    for wallet in [&Ed25519Key::random() as &dyn Sign, &group] {
        let (mut ledger, other) = (Ledger::new(wallet.address()), SecretKey::random());
        assert_eq!(ledger.withdraw(wallet, wallet.address(), 1).unwrap_err().reason, Reason::InvalidAddress);
        ledger.withdraw(wallet, other.address(), 1).unwrap();
        ledger.run(&ledger.deposit(other.address(), 1)).unwrap();
        assert_eq!(ledger.withdraw(&other, wallet.address(), 1).unwrap_err().reason, Reason::InvalidAddress);
    }
}

#[test]
fn a_nodes_word_does_not_count_for_a_wallet_that_has_signed_since_it_was_asked() {
    let wallet = SecretKey::random();
    let mut ledger = Ledger::new(wallet.address());
    let entry = ledger.run(&ledger.log_in_as_contract(wallet.address())).unwrap().1.unwrap();
    assert_eq!((entry.attestation.unwrap().block, ledger.audit.attested()), (9, 1));

    let late = ledger.log_in_as_contract(wallet.address());
    ledger.withdraw(&wallet, address(2), 1).unwrap();
    assert_eq!(ledger.run(&late).unwrap_err().reason, Reason::InvalidSignature);
    assert!(ledger.audit.check(&entry).unwrap_err().contains("is no contract"));
}

#[test]
fn a_crowded_stretch_is_recorded_in_small_entries_once_however_brokers_race() {
    let wallet = SecretKey::random();
    let mut ledger = Ledger::new(wallet.address());
    let stretch = ledger.crowd(1000);
    let [ours, theirs] = [(); 2].map(|()| Vec::from_iter(StretchPart::split(stretch.clone())));
    let mut credited = 0;
    for part in [&ours[0], &ours[1], &theirs[0], &theirs[1], &theirs[2], &ours[2]] {
        credited += ledger.run(part).unwrap().1.map_or(0, |entry| entry.movements.len());
        assert_eq!(ledger.withdraw(&wallet, address(9), 1).unwrap_err().reason, Reason::Unavailable);
    }
    assert_eq!((credited, ledger.chain().sums()[0].held), (3 * 256, U256::from(100)));
    assert_eq!(ledger.run(&ours[3]).unwrap().1.unwrap().movements.len(), 1000 - credited);
    assert!(ledger.run(&theirs[3]).unwrap().0.is_none());
    assert_eq!((ledger.chain().reached, ledger.chain().sums()[0].held), (Some(stretch.stretch.last), U256::from(1100)));
    ledger.withdraw(&wallet, address(9), 1).unwrap();
}

#[test]
fn a_stray_redemption_in_one_part_stops_the_chain_and_loses_no_later_part() {
    let mut ledger = Ledger::new(address(1));
    let mut command = ledger.crowd(300);
    let Stretch { last, redemptions, sums, .. } = &mut command.stretch;
    redemptions.push(Redemption::new(
        Origin::new(last.hash, last.number),
        Digest::ZERO,
        address(1),
        token(),
        address(2),
        U256::ONE,
    ));
    sums[0] = Sums::new(token(), sums[0].held - U256::ONE, U256::ONE);
    let entries: Vec<_> =
        StretchPart::split(command.clone()).map(|part| ledger.run(&part).unwrap().1.unwrap()).collect();
    assert_eq!(entries.iter().map(|entry| entry.movements.len()).collect::<Vec<_>>(), [255, 45]);
    let chain = ledger.chain();
    assert_eq!((chain.stopped.is_some(), chain.reached, chain.midway_to.len()), (true, Some(command.stretch.last), 0));
}

#[test]
fn the_block_that_a_part_came_from_is_kept_until_a_node_has_shown_that_it_stands() {
    let mut ledger = Ledger::new(address(1));
    let crowd = ledger.crowd(300);
    let midway = crowd.stretch.last;
    assert!(ledger.records(&StretchPart::split(crowd.clone()).next().unwrap()));

    // Another broker, which has not seen that part, reads past it on what may be another branch.
    let mut other = crowd;
    other.stretch.last = Block::new(midway.number + 1, Digest::repeat_byte(0xee), midway.time);
    assert!(StretchPart::split(other.clone()).all(|part| ledger.records(&part)));
    assert_eq!(ledger.chain().midway_to, [midway]);

    let idle = Stretch::new(other.stretch.last, Vec::new(), Vec::new(), other.stretch.sums);
    let mut checked = RecordStretch::new(ledger.chain().revision, idle, Vec::new());
    assert!(!ledger.records(&checked));
    checked.standing = vec![midway];
    assert!(ledger.records(&checked));
    assert_eq!(ledger.chain().midway_to, []);
}

#[test]
fn a_lapse_rests_only_on_the_last_block_recorded() {
    let wallet = SecretKey::random();
    let mut ledger = Ledger::new(wallet.address());
    let withdrawal = ledger.withdraw(&wallet, address(9), 10).unwrap();
    let early = LapseWithdrawal { id: withdrawal.id, block: ledger.chain().reached.unwrap() };
    ledger.now = ledger.now.plus(2 * HOUR);
    let stretch = ledger.lapse(&withdrawal);
    let lapse = LapseWithdrawal { id: withdrawal.id, block: stretch.stretch.last };
    assert!(!ledger.records(&early) && !ledger.records(&lapse));
    assert!(StretchPart::split(stretch).all(|part| ledger.records(&part)));
    assert!(ledger.records(&lapse) && !ledger.records(&lapse));
    assert_eq!(ledger.balance(wallet.address()), 100.into());
}

#[test]
fn a_change_that_reads_or_writes_beyond_the_bound_is_refused() {
    let ledger = Ledger::new(address(1));
    let part = StretchPart::split(ledger.crowd(100)).next().unwrap();
    let within = |most_bytes| {
        let meter = Meter::up_to(most_bytes);
        let state = Metered { base: &ledger.state as &dyn State, meter: &meter };
        decide_in_steps(&part, &ledger.rules, state, &ledger.head, ledger.now).map(|_| meter.work().bytes)
    };
    let needed = within(usize::MAX).unwrap();
    assert_eq!(within(needed), Ok(needed));
    for most_bytes in [1000, needed - 1] {
        assert!(within(most_bytes).unwrap_err().message.contains("more than the"));
    }
}
