//! The contracts' interfaces, and the code of our own two. `contracts/` has their source.

use alloy_primitives::hex;

alloy_sol_types::sol! {
    interface Token {
        event Transfer(address indexed from, address indexed to, uint256 amount);

        function decimals() returns (uint256);
        function balanceOf(address owner) returns (uint256);
        function transfer(address to, uint256 amount);
    }

    interface Vault {
        event Redeemed(bytes32 indexed id, address indexed wallet, address indexed token, address to, uint256 amount);

        function redeemed(bytes32 id) returns (bool);
        function paidOut(address token) returns (uint256);
        function dailyCap(address token) returns (uint256);
        function capLeft(address token) returns (uint256);
        function signer() returns (address);
        function paused() returns (bool);
    }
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
