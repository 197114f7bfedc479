use valetkey_protocol::{Amount, Reason, Result};

/// Adds to a running total, which clients must be able to parse.
pub(super) fn add(total: &mut Amount, amount: Amount) -> Result<()> {
    let too_large =
        || Reason::InvalidAmount.because("a running total, such as the key's, would pass 1e40, which is too large");
    *total = total.checked_add(amount).filter(|sum| *sum <= Amount::LARGEST_TOTAL).ok_or_else(too_large)?;
    Ok(())
}
