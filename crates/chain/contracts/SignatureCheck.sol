// SPDX-License-Identifier: MIT
// Solidity alone can neither bound what a call returns, nor return data from a constructor.
// solhint-disable no-inline-assembly
pragma solidity 0.8.39;

/// Asks a wallet whether it accepts a signature, by ERC-1271. One that does not yet is first prepared by its factory,
/// as ERC-6492 has it.
///
/// Never deploy this: it makes any call that it is given. It is run as creation code in an `eth_call`, and in place of
/// runtime code it returns the verdict, the block's number and the chain's id. No wallet can make it revert.
contract SignatureCheck {
    /// The selector of `isValidSignature(bytes32,bytes)`, which is also its answer for "yes".
    bytes4 private constant IS_VALID_SIGNATURE = 0x1626ba7e;
    /// Enough to answer, after a wallet or a factory has burnt all that it was given.
    uint256 private constant RESERVED_GAS = 60_000;

    constructor(address wallet, bytes32 digest, bytes memory signature, address factory, bytes memory preparation) {
        bytes memory question = abi.encodeWithSelector(IS_VALID_SIGNATURE, digest, signature);
        bool isValid = _accepts(wallet, question);
        if (!isValid && factory != address(0)) {
            uint256 allowed = _spareGas();
            assembly {
                pop(call(allowed, factory, 0, add(preparation, 32), mload(preparation), 0, 0))
            }
            isValid = _accepts(wallet, question);
        }
        bytes memory answer = abi.encode(isValid, block.number, block.chainid);
        assembly {
            return(add(answer, 32), mload(answer))
        }
    }

    /// It copies one word of the answer, however long that is.
    function _accepts(address wallet, bytes memory question) private view returns (bool isValid) {
        // A precompile has no code, and one of them echoes the question, selector first.
        if (wallet.code.length == 0) return false;
        (uint256 allowed, bytes32 yes) = (_spareGas(), bytes32(IS_VALID_SIGNATURE));
        assembly {
            let succeeded := staticcall(allowed, wallet, add(question, 32), mload(question), 0, 32)
            isValid := and(succeeded, and(gt(returndatasize(), 31), eq(mload(0), yes)))
        }
    }

    function _spareGas() private view returns (uint256) {
        uint256 left = gasleft();
        return left > RESERVED_GAS ? left - RESERVED_GAS : 0;
    }
}
