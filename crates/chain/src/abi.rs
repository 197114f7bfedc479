//! The contracts' interfaces, and the code of our own two. `contracts/` has their source.

use alloy_primitives::hex;
use alloy_sol_types::SolInterface;

alloy_sol_types::sol! {
    interface Token {
        event Transfer(address indexed from, address indexed to, uint256 amount);

        function decimals() returns (uint256);
        function balanceOf(address owner) returns (uint256);
        function transfer(address to, uint256 amount);
    }

    interface Vault {
        event Redeemed(bytes32 indexed id, address indexed wallet, address indexed token, address to, uint256 amount);

        error AlreadyRedeemed(bytes32 id);
        error PastDeadline(uint256 deadline);
        error NotBySigner(address recovered);
        error OverDailyCap(uint256 left);
        error EnforcedPause();
        error SafeERC20FailedOperation(address token);

        function redeemed(bytes32 id) returns (bool);
        function paidOut(address token) returns (uint256);
        function dailyCap(address token) returns (uint256);
        function capLeft(address token) returns (uint256);
        function signer() returns (address);
        function paused() returns (bool);
    }
}

/// Why the vault has reverted with `data`, if that is one of its errors.
pub(crate) fn vault_error(data: &[u8]) -> Option<&'static str> {
    use Vault::VaultErrors::{
        AlreadyRedeemed, EnforcedPause, NotBySigner, OverDailyCap, PastDeadline, SafeERC20FailedOperation,
    };
    Some(match Vault::VaultErrors::abi_decode(data).ok()? {
        AlreadyRedeemed(_) => "AlreadyRedeemed: the vault has paid this voucher before",
        PastDeadline(_) => "PastDeadline: the voucher's deadline has passed",
        NotBySigner(_) => "NotBySigner: the vault has another signer now, so fetch the voucher again",
        OverDailyCap(_) => "OverDailyCap: too little is left of the vault's daily cap",
        EnforcedPause(_) => "EnforcedPause: the vault is paused",
        SafeERC20FailedOperation(_) => "SafeERC20FailedOperation: the token has refused the transfer",
    })
}

pub(crate) fn vault_code() -> Vec<u8> {
    code(include_str!("../contracts/Vault.hex"))
}

pub(crate) fn signature_check_code() -> Vec<u8> {
    code(include_str!("../contracts/SignatureCheck.hex"))
}

fn code(text: &str) -> Vec<u8> {
    hex::decode(text.trim()).expect("the compiler writes hex")
}
