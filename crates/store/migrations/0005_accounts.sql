-- From this version on, a wallet may have limits over all of its keys, which an earlier broker would not enforce.

-- An earlier broker may still be running. This waits for its commit; valetkey_try then refuses its next.
LOCK TABLE ledger IN ACCESS EXCLUSIVE MODE;

ALTER TABLE open_approvals ADD COLUMN askers jsonb NOT NULL DEFAULT '[]';

-- The list of limits is empty once they are lifted.
CREATE TABLE wallet_limits (
    wallet   text PRIMARY KEY,
    id       bigint NOT NULL,
    limits   jsonb NOT NULL,
    spending jsonb NOT NULL
);

CREATE TABLE key_refusals (
    grant_id bigint PRIMARY KEY,
    wallet   text NOT NULL,
    count    bigint NOT NULL,
    reason   text NOT NULL,
    at       timestamptz NOT NULL
);

-- What a wallet held after a journal entry that does not say so itself.
CREATE TABLE closing_balances (
    entry   bigint NOT NULL,
    wallet  text NOT NULL,
    amounts jsonb NOT NULL,
    PRIMARY KEY (entry, wallet)
);

CREATE TABLE account_backfill (
    only_row boolean PRIMARY KEY CHECK (only_row),
    unread   bigint
);
