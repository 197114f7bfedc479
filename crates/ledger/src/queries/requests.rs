use valetkey_protocol::{
    Address, Evidence, Result,
    methods::{GetRpcHistory, RpcEntry, RpcHistory},
    wire::nitro_parts,
};

use super::{Query, Reading};
use crate::{Entry, List, damage::damaged};

impl Query for GetRpcHistory {
    fn answer(&self, reading: &Reading<'_>) -> Result<RpcHistory> {
        let wallet = reading.wallet()?;
        let entries = reading.entries(&reading.ids(&[List::Requests(wallet)], self.page())?)?;
        let row = |entry: &Entry| {
            as_signed(entry, wallet).ok_or_else(|| damaged(format_args!("entry {} is unsigned", entry.number)))
        };
        Ok(RpcHistory { rpc_entries: entries.iter().map(|entry| row(entry)).collect::<Result<_>>()? })
    }
}

fn as_signed(entry: &Entry, sender: Address) -> Option<RpcEntry> {
    let (signatures, (req_id, params, timestamp), request, proof) = match &entry.evidence {
        Evidence::Nitro { text, signatures } => (signatures, nitro_parts(text)?, Some(text), None),
        Evidence::Proof { message, signatures } => {
            (signatures, (0, &*message.params, message.timestamp), None, Some(message))
        }
        Evidence::Policy { .. } | Evidence::Nonce { .. } | Evidence::Operator { .. } | Evidence::Clock => return None,
    };
    Some(RpcEntry {
        id: entry.number,
        sender,
        req_id,
        method: entry.method.clone(),
        params: params.to_owned(),
        timestamp,
        req_sig: signatures.clone(),
        res_sig: Vec::new(),
        response: entry.answer.clone(),
        request: request.cloned(),
        wallet: proof.map(|proof| proof.wallet),
        nonce: proof.map(|proof| proof.nonce.clone()),
    })
}
