-- From this version on, journal entries may hold a large record as its difference from the one before.

-- A broker of format 1 may still be running. This waits for its commit, and keeps it from starting another.
LOCK TABLE ledger IN ACCESS EXCLUSIVE MODE;

-- It would go on by the old rules, and so let a paused key pay. It gives this column no value, and so can add no entry.
CREATE FUNCTION valetkey_refuse_format_1() RETURNS smallint LANGUAGE plpgsql AS $$
BEGIN
    RAISE object_not_in_prerequisite_state
        USING MESSAGE = 'a newer valetkey has upgraded this database; stop this broker, and start the newer release';
END $$;
ALTER TABLE journal ADD COLUMN writer_format smallint NOT NULL DEFAULT 1;
ALTER TABLE journal ALTER COLUMN writer_format SET DEFAULT valetkey_refuse_format_1();

-- The writers that wait to append, how long each one's turn may last, and when the first one's began.
ALTER TABLE ledger
    ADD COLUMN line          bigint[] NOT NULL DEFAULT '{}',
    ADD COLUMN turns_ms      integer[] NOT NULL DEFAULT '{}',
    ADD COLUMN turn_began_ms bigint NOT NULL DEFAULT 0;

CREATE TABLE milestones (
    occasion text PRIMARY KEY,
    at       timestamptz NOT NULL,
    entry    bigint NOT NULL
);

ALTER TABLE holds ADD COLUMN resolved_by text;
ALTER TABLE grants ADD COLUMN powers text[] NOT NULL DEFAULT '{}';
ALTER TABLE grants ADD COLUMN paused boolean NOT NULL DEFAULT false;
ALTER TABLE grants ADD COLUMN delegation jsonb;
ALTER TABLE transactions ADD COLUMN tx_hash text;

CREATE TABLE known_signers (
    address             text PRIMARY KEY,
    is_unfit_for_chains boolean NOT NULL
);

CREATE TABLE backfill (
    only_row boolean PRIMARY KEY CHECK (only_row),
    unread   bigint
);

CREATE TABLE used_assets (
    only_row boolean PRIMARY KEY CHECK (only_row),
    symbols  text[] NOT NULL
);

CREATE TABLE chain (
    only_row    boolean PRIMARY KEY CHECK (only_row),
    id          bigint NOT NULL,
    vault       text,
    assets      jsonb NOT NULL,
    reached     jsonb,
    reached_at  timestamptz NOT NULL,
    reread_from bigint,
    unread_from bigint,
    anchors     jsonb NOT NULL,
    is_rescan   boolean NOT NULL,
    stopped     text,
    spoilt      jsonb NOT NULL,
    revision    bigint NOT NULL
);

-- The movement is a row of transactions, or null if the deposit credited nobody.
CREATE TABLE deposits (
    tx_hash  text NOT NULL,
    token    text NOT NULL,
    position bigint NOT NULL,
    movement bigint,
    PRIMARY KEY (tx_hash, token, position)
);

CREATE TABLE withdrawals (
    id          bigint PRIMARY KEY,
    asset       text NOT NULL,
    amount      numeric NOT NULL CHECK (amount > 0),
    reference   text NOT NULL,
    grant_id    bigint REFERENCES grants DEFERRABLE INITIALLY DEFERRED,
    session_key text,
    chain_id    bigint NOT NULL,
    vault       text NOT NULL,
    voucher     jsonb NOT NULL,
    status      text NOT NULL CHECK (status IN ('pending', 'paid', 'lapsed')),
    created_at  timestamptz NOT NULL,
    tx_hash     text CHECK ((tx_hash IS NOT NULL) = (status = 'paid'))
);

CREATE TABLE voucher_ids (
    id         text PRIMARY KEY,
    withdrawal bigint NOT NULL REFERENCES withdrawals DEFERRABLE INITIALLY DEFERRED
);

CREATE TABLE stray_redemptions (
    id         text PRIMARY KEY,
    redemption jsonb NOT NULL
);

CREATE TABLE sub_keyrings (
    wallet text PRIMARY KEY,
    keys   jsonb NOT NULL
);

CREATE TABLE approvals (
    id          bigint PRIMARY KEY,
    wallet      text NOT NULL,
    grant_id    bigint NOT NULL REFERENCES grants DEFERRABLE INITIALLY DEFERRED,
    root        bigint NOT NULL,
    session_key text NOT NULL,
    application text NOT NULL,
    destination text NOT NULL CHECK (destination <> wallet),
    allocations jsonb NOT NULL,
    reference   text NOT NULL,
    note        text,
    status      text NOT NULL CHECK (status IN ('pending', 'approved', 'denied', 'expired')),
    expires_at  timestamptz NOT NULL,
    created_at  timestamptz NOT NULL
);

CREATE TABLE approval_names (
    wallet    text NOT NULL,
    reference text NOT NULL,
    approval  bigint NOT NULL REFERENCES approvals DEFERRABLE INITIALLY DEFERRED,
    PRIMARY KEY (wallet, reference)
);

CREATE TABLE open_approvals (
    root bigint PRIMARY KEY,
    ids  jsonb NOT NULL
);
