//! M of N: `02`, M, N, the members' addresses in ascending order, and then for each signer its index, the length of
//! its signature, and that signature.

use std::{fmt, sync::Arc};

use alloy_sol_types::{SolStruct, eip712_domain};

use super::{
    Sign, Signature,
    bytes::invalid,
    kind::{Kind, OnChains},
    single_keys, tally,
};
use crate::{Address, Digest, Result};

const TAG: u8 = 0x02;
const MOST_MEMBERS: u8 = 16;

pub(super) const KIND: Kind = Kind {
    has_form: |bytes| bytes.first() == Some(&TAG),
    signer: |bytes, digest| {
        signer(bytes.get(1..).unwrap_or_default(), digest).map_err(|refusal| {
            refusal.and("it was read as M of N, since it starts with 02 and is not 64 or 65 bytes long")
        })
    },
    on_chains: OnChains::Unknown {
        named_signer: |bytes| bytes.get(..3 + 20 * usize::from(*bytes.get(2)?)).map(Address::of_identity),
    },
};

alloy_sol_types::sol! {
    struct Member { address group; bytes32 digest; }
}

/// An address that any `threshold` of its members sign for together.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Group {
    threshold: u8,
    members: Vec<Address>,
    /// The bytes that a signature starts with, and that the address is the hash of.
    identity: Vec<u8>,
}

impl Group {
    /// A group of up to 16 distinct `members`, in any order.
    pub fn new(threshold: u8, members: impl IntoIterator<Item = Address>) -> Result<Self> {
        let mut members: Vec<_> = members.into_iter().collect();
        members.sort_unstable();
        Self::of_sorted(threshold, members)
    }

    fn of_sorted(threshold: u8, members: Vec<Address>) -> Result<Self> {
        let count = u8::try_from(members.len()).unwrap_or(u8::MAX);
        if threshold == 0 || threshold > count || count > MOST_MEMBERS {
            return Err(invalid(format_args!(
                "a group of {threshold} of {count} is outside 1 ≤ M ≤ N ≤ {MOST_MEMBERS}"
            )));
        }
        if !members.is_sorted_by(|a, b| a < b) {
            return Err(invalid("a group's members must be distinct, and in ascending order"));
        }
        let identity =
            [TAG, threshold, count].into_iter().chain(members.iter().flat_map(|it| *it.as_bytes())).collect();
        Ok(Self { threshold, members, identity })
    }

    /// The address that the group signs for.
    pub fn address(&self) -> Address {
        Address::of_identity(&self.identity)
    }

    /// What a member signs. Were it `digest` itself, its part could be lifted out, and would pay the same transfer
    /// from its own wallet or from another group.
    pub fn member_digest(&self, digest: &Digest) -> Digest {
        Member { group: self.address().0, digest: *digest }
            .eip712_signing_hash(&eip712_domain! { name: "valetkey", version: "1", })
    }

    /// Joins members' signatures over [`Self::member_digest`]. One from a non-member makes it invalid.
    pub fn combine(&self, parts: impl IntoIterator<Item = (Address, Signature)>) -> Signature {
        let mut bytes = self.identity.clone();
        for (member, signature) in parts {
            let index = self.members.iter().position(|it| *it == member).unwrap_or(usize::MAX);
            bytes.extend([index, signature.as_bytes().len()].map(|number| u8::try_from(number).unwrap_or(u8::MAX)));
            bytes.extend(signature.as_bytes());
        }
        bytes.into()
    }

    /// The group as signed for by `signers`, whose keys are all at hand.
    pub fn signed_by(self, signers: Vec<Arc<dyn Sign>>) -> GroupSigner {
        GroupSigner { group: self, signers }
    }
}

#[derive(Clone)]
pub struct GroupSigner {
    group: Group,
    signers: Vec<Arc<dyn Sign>>,
}

impl Sign for GroupSigner {
    fn address(&self) -> Address {
        self.group.address()
    }

    fn sign(&self, digest: &Digest) -> Signature {
        let digest = self.group.member_digest(digest);
        self.group.combine(self.signers.iter().map(|signer| (signer.address(), signer.sign(&digest))))
    }
}

impl fmt::Debug for GroupSigner {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("GroupSigner").field("group", &self.group).finish_non_exhaustive()
    }
}

/// Reads what follows the tag. The whole structure is checked before any curve arithmetic.
fn signer(bytes: &[u8], digest: &Digest) -> Result<Address> {
    let truncated = |what: &str| invalid(format_args!("it is truncated in {what}"));
    let (&[threshold, count], rest) = bytes.split_first_chunk().ok_or_else(|| truncated("M and N"))?;
    let (members, mut rest) = rest.split_at_checked(20 * usize::from(count)).ok_or_else(|| truncated("the members"))?;
    let group = Group::of_sorted(threshold, members.as_chunks().0.iter().map(|&bytes| Address::from(bytes)).collect())?;

    let mut parts: Vec<(u8, &[u8])> = Vec::new();
    while !rest.is_empty() {
        let part = rest
            .split_first_chunk()
            .and_then(|(&[index, length], tail)| Some((index, tail.split_at_checked(length.into())?)));
        let Some((index, (signature, tail))) = part.filter(|(_, (signature, _))| !signature.is_empty()) else {
            return Err(invalid(format_args!("its last {} bytes are trailing, or a truncated signature", rest.len())));
        };
        if index >= count {
            return Err(invalid(format_args!("member index {index} is out of range for {count} members")));
        }
        if parts.iter().any(|(earlier, _)| *earlier == index) {
            return Err(invalid(format_args!("member {index} signs twice")));
        }
        parts.push((index, signature));
        rest = tail;
    }
    if parts.len() < group.threshold.into() {
        return Err(invalid(format_args!("{} of the {threshold} members needed have signed", parts.len())));
    }

    let digest = group.member_digest(digest);
    for (position, (index, signature)) in parts.into_iter().enumerate() {
        // The group's own check stands for its first member's.
        if position > 0 {
            tally::note_check();
        }
        let signer =
            member_signer(signature, &digest).map_err(|refusal| refusal.and(format_args!("see member {index}")))?;
        if signer != group.members[usize::from(index)] {
            return Err(invalid(format_args!("member {index} did not sign the EIP-712 message Member(group, digest)")));
        }
    }
    Ok(group.address())
}

fn member_signer(bytes: &[u8], digest: &Digest) -> Result<Address> {
    match single_keys::kind_of(bytes) {
        Some(kind) => (kind.signer)(bytes, digest),
        None if (KIND.has_form)(bytes) => Err(invalid("a member of a group cannot itself be a group")),
        None => Err(single_keys::unknown_form(bytes)),
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng, rngs::StdRng, seq::SliceRandom};

    use super::*;
    use crate::{Ed25519Key, SecretKey};

    const DIGEST: Digest = Digest::repeat_byte(7);

    fn member(seed: u8) -> Arc<dyn Sign> {
        match seed % 2 {
            0 => Arc::new(SecretKey::from_bytes(&[seed + 1; 32]).unwrap()),
            _ => Arc::new(Ed25519Key::from_seed(&[seed; 32])),
        }
    }

    fn group(threshold: u8, count: u8) -> Group {
        Group::new(threshold, (0..count).map(|seed| member(seed).address())).unwrap()
    }

    #[test]
    fn each_malformation_is_named() {
        let signed =
            |seeds: &[u8]| group(2, 3).signed_by(seeds.iter().map(|&seed| member(seed)).collect()).sign(&DIGEST);
        let good = signed(&[0, 1]).as_bytes().to_vec();
        let inner = group(1, 1).signed_by(vec![member(0)]);
        let bare = |seed| (member(seed).address(), member(seed).sign(&DIGEST));
        for (signature, cause) in [
            (good[..2].to_vec().into(), "truncated"),
            (good[..40].to_vec().into(), "truncated"),
            (good[..good.len() - 1].to_vec().into(), "truncated"),
            ([&good[..], &[0]].concat().into(), "trailing"),
            ([&good[..], &[0, 0]].concat().into(), "trailing"),
            ([&[TAG, 0], &good[2..]].concat().into(), "1 ≤ M ≤ N ≤ 16"),
            ([&good[..3], &good[23..43], &good[3..23], &good[43..]].concat().into(), "ascending"),
            (signed(&[0]), "1 of the 2"),
            (signed(&[0, 0]), "twice"),
            (signed(&[0, 9]), "out of range"),
            (
                Group::new(1, [inner.address()]).unwrap().signed_by(vec![Arc::new(inner)]).sign(&DIGEST),
                "cannot itself be a group",
            ),
            (group(2, 3).combine([bare(0), bare(2)]), "did not sign the EIP-712"),
        ] {
            let refusal = Signature::signer(&signature, &DIGEST).unwrap_err();
            assert!(refusal.message.contains(cause), "expected {cause:?} in {refusal}");
        }
    }

    #[test]
    fn only_enough_unaltered_parts_name_the_group() {
        let mut random = StdRng::seed_from_u64(3);
        for _ in 0..40 {
            let count = random.random_range(1..=MOST_MEMBERS);
            let group = group(random.random_range(1..=count.min(4)), count);
            let mut signers: Vec<_> = (0..count).map(member).collect();
            signers.shuffle(&mut random);
            signers.truncate(group.threshold.into());
            let good = group.clone().signed_by(signers).sign(&DIGEST);
            assert_eq!(good.signer(&DIGEST), Ok(group.address()));
            assert!(good.signer(&Digest::ZERO).is_err());

            for _ in 0..20 {
                let (mut bytes, at) = (good.as_bytes().to_vec(), random.random_range(0..good.as_bytes().len()));
                match random.random_range(0..4) {
                    0 => bytes.truncate(at),
                    1 => bytes.insert(at, random.random()),
                    2 => _ = bytes.remove(at),
                    _ => bytes[at] ^= 1 << random.random_range(0..8),
                }
                assert_ne!(Signature::from(bytes).signer(&DIGEST), Ok(group.address()));
            }
        }
    }

    #[test]
    fn a_members_part_is_worthless_outside_its_group() {
        let part = member(0).sign(&group(1, 2).member_digest(&DIGEST));
        assert_ne!(part.signer(&DIGEST), Ok(member(0).address()));
        assert!(group(1, 3).combine([(member(0).address(), part)]).signer(&DIGEST).is_err());
    }
}
