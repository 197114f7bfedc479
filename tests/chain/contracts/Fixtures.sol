// SPDX-License-Identifier: MIT
// solhint-disable one-contract-per-file
pragma solidity 0.8.39;

import {ERC20} from "@openzeppelin/contracts/token/ERC20/ERC20.sol";

/// Anyone may mint it.
contract Token is ERC20("Test dollar", "USDC") {
    function mint(address to, uint256 amount) external {
        _mint(to, amount);
    }

    function transferEach(address to, uint256[] calldata amounts) external {
        for (uint256 i = 0; i < amounts.length; ++i) {
            transfer(to, amounts[i]);
        }
    }

    /// Has `count` addresses, from `first` on, each send `amount`.
    function crowd(uint160 first, uint160 count, address to, uint256 amount) external {
        for (uint160 sender = first; sender < first + count; ++sender) {
            _mint(address(sender), amount);
            _transfer(address(sender), to, amount);
        }
    }

    /// As USDT's issuer can, with no log. A balance is the first thing that an ERC20 stores.
    function destroyBlackFunds(address holder) external {
        bytes32 slot = keccak256(abi.encode(holder, 0));
        // solhint-disable-next-line no-inline-assembly
        assembly {
            sstore(slot, 0)
        }
    }

    function decimals() public pure override returns (uint8) {
        return 6;
    }
}

/// Its `transfer` returns nothing, as USDT's does.
contract SilentToken is Token {
    function transfer(address to, uint256 amount) public override returns (bool) {
        super.transfer(to, amount);
        // solhint-disable-next-line no-inline-assembly
        assembly {
            if caller() {
                return(0, 0)
            }
        }
        return true;
    }
}

/// Its `transfer` returns false instead of reverting.
contract RefusingToken is Token {
    function transfer(address, uint256) public pure override returns (bool) {
        return false;
    }
}

/// A wallet that accepts one signature, whatever was signed, and burns all its gas on any other.
contract FussyWallet {
    bytes32 private _accepted = keccak256("");

    function accept(bytes calldata signature) external {
        _accepted = keccak256(signature);
    }

    function isValidSignature(bytes32, bytes calldata signature) external view returns (bytes4) {
        bytes32 sum = keccak256(signature);
        while (sum != _accepted) sum = keccak256(abi.encode(sum));
        return this.isValidSignature.selector;
    }
}
