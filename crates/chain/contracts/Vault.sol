// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Ownable, Ownable2Step} from "@openzeppelin/contracts/access/Ownable2Step.sol";
import {IERC20, SafeERC20} from "@openzeppelin/contracts/token/ERC20/utils/SafeERC20.sol";
import {ECDSA} from "@openzeppelin/contracts/utils/cryptography/ECDSA.sol";
import {EIP712} from "@openzeppelin/contracts/utils/cryptography/EIP712.sol";
import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {Pausable} from "@openzeppelin/contracts/utils/Pausable.sol";

/// Holds the tokens that back a valetkey ledger, and pays the vouchers that its broker signs. It is unaudited.
/// A deposit is a plain transfer to it. It cannot be upgraded.
contract Vault is Ownable2Step, Pausable, EIP712 {
    using SafeERC20 for IERC20;

    struct Budget {
        uint256 cap;
        // What counted against the cap at `settledAt`.
        uint256 used;
        uint256 settledAt;
    }

    bytes32 private constant VOUCHER_TYPEHASH =
        keccak256("Voucher(bytes32 id,address wallet,address token,address to,uint256 amount,uint256 deadline)");

    /// The address of the broker's vault key.
    address public signer;
    mapping(bytes32 id => bool) public redeemed;
    /// All that has ever been paid, by which a broker knows that it has missed no redemption.
    mapping(address token => uint256) public paidOut;
    mapping(address token => Budget) private _budgets;

    event Redeemed(bytes32 indexed id, address indexed wallet, address indexed token, address to, uint256 amount);
    event SignerSet(address indexed signer);
    event DailyCapSet(address indexed token, uint256 amount);

    error AlreadyRedeemed(bytes32 id);
    error PastDeadline(uint256 deadline);
    error NotBySigner(address recovered);
    error OverDailyCap(uint256 left);
    error UnfitSigner(address signer);
    error OneCapForEachToken();

    constructor(address firstOwner, address firstSigner, address[] memory tokens, uint256[] memory caps)
        Ownable(firstOwner)
        EIP712("valetkey vault", "1")
    {
        if (tokens.length != caps.length) revert OneCapForEachToken();
        _setSigner(firstSigner);
        for (uint256 i = 0; i < tokens.length; ++i) {
            _setDailyCap(tokens[i], caps[i]);
        }
    }

    /// Pays a voucher. Anyone may send it. `wallet` only says whose it is.
    function redeem(
        bytes32 id,
        address wallet,
        address token,
        address to,
        uint256 amount,
        uint256 deadline,
        bytes calldata signature
    ) external whenNotPaused {
        if (redeemed[id]) revert AlreadyRedeemed(id);
        if (block.timestamp > deadline) revert PastDeadline(deadline);
        _checkSigner(keccak256(abi.encode(VOUCHER_TYPEHASH, id, wallet, token, to, amount, deadline)), signature);
        _spend(token, amount);

        redeemed[id] = true;
        paidOut[token] += amount;
        emit Redeemed(id, wallet, token, to, amount);
        IERC20(token).safeTransfer(to, amount);
    }

    /// Voids every voucher of the earlier signer.
    function setSigner(address newSigner) external onlyOwner {
        _setSigner(newSigner);
    }

    /// What has been paid lately counts against the new cap too.
    function setDailyCap(address token, uint256 amount) external onlyOwner {
        _setDailyCap(token, amount);
    }

    function pause() external onlyOwner {
        _pause();
    }

    function unpause() external onlyOwner {
        _unpause();
    }

    function dailyCap(address token) external view returns (uint256) {
        return _budgets[token].cap;
    }

    /// The most that can be paid now.
    function capLeft(address token) public view returns (uint256) {
        Budget storage budget = _budgets[token];
        return Math.saturatingSub(budget.cap, _usedNow(budget));
    }

    /// Refused: with no owner, nobody could stop a stolen key, or replace a lost one.
    function renounceOwnership() public view override onlyOwner {
        revert OwnableInvalidOwner(address(0));
    }

    function _transferOwnership(address newOwner) internal override {
        if (newOwner == signer) revert OwnableInvalidOwner(newOwner);
        super._transferOwnership(newOwner);
    }

    function _setSigner(address newSigner) private {
        if (newSigner == address(0) || newSigner == owner()) revert UnfitSigner(newSigner);
        signer = newSigner;
        emit SignerSet(newSigner);
    }

    function _setDailyCap(address token, uint256 amount) private {
        _budgets[token] = Budget(amount, _usedNow(_budgets[token]), block.timestamp);
        emit DailyCapSet(token, amount);
    }

    function _spend(address token, uint256 amount) private {
        Budget storage budget = _budgets[token];
        uint256 left = capLeft(token);
        if (amount > left || left == 0) revert OverDailyCap(left);
        (budget.used, budget.settledAt) = (_usedNow(budget) + amount, block.timestamp);
    }

    function _checkSigner(bytes32 voucher, bytes calldata signature) private view {
        address recovered = ECDSA.recoverCalldata(_hashTypedDataV4(voucher), signature);
        if (recovered != signer) revert NotBySigner(recovered);
    }

    /// A cap's worth returns in a day. If more than that is used, since the cap was lowered, all of it does.
    function _usedNow(Budget storage budget) private view returns (uint256) {
        uint256 elapsed = Math.min(block.timestamp - budget.settledAt, 1 days);
        return Math.saturatingSub(budget.used, Math.mulDiv(Math.max(budget.cap, budget.used), elapsed, 1 days));
    }
}
