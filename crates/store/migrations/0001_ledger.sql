-- Addresses are text in EIP-55 case, as the API writes them. Amounts are exact decimals.
-- Only the journal is the truth: every other table follows from it, and is written in the same transaction.

-- One row. Whoever holds its lock may append to the journal, so entries commit in the order of their numbers.
CREATE TABLE ledger (
    only_row     boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    broker       text NOT NULL,
    is_importing boolean NOT NULL DEFAULT false,
    next         bigint NOT NULL DEFAULT 1,
    at_ms        bigint NOT NULL DEFAULT 0,
    swept_to_ms  bigint NOT NULL DEFAULT 0,
    hash         bytea NOT NULL DEFAULT decode(repeat('00', 32), 'hex')
);

CREATE TABLE journal (
    number bigint PRIMARY KEY,
    method text NOT NULL,
    hash   bytea NOT NULL,
    entry  bytea NOT NULL
);

CREATE TABLE assets (
    symbol   text PRIMARY KEY,
    decimals smallint NOT NULL,
    ledger   text NOT NULL CHECK (ledger IN ('internal', 'external')),
    issued   numeric NOT NULL CHECK (issued >= 0)
);

CREATE TABLE wallets (
    address     text PRIMARY KEY,
    tag         text UNIQUE,
    is_member   boolean NOT NULL,
    login_epoch bigint NOT NULL
);

CREATE TABLE tags (
    tag    text PRIMARY KEY,
    wallet text NOT NULL
);

CREATE TABLE balances (
    wallet text NOT NULL,
    asset  text NOT NULL,
    amount numeric NOT NULL CHECK (amount >= 0),
    as_of  bigint NOT NULL,
    PRIMARY KEY (wallet, asset)
) WITH (fillfactor = 70);

CREATE VIEW balances_by_wallet AS
    SELECT wallet, jsonb_object_agg(asset, amount::text) AS amounts, max(as_of) AS as_of
    FROM balances
    GROUP BY wallet;

CREATE TABLE transactions (
    id           bigint PRIMARY KEY,
    tx_type      text NOT NULL,
    from_account text NOT NULL,
    to_account   text NOT NULL CHECK (to_account <> from_account),
    asset        text NOT NULL,
    amount       numeric NOT NULL CHECK (amount > 0),
    created_at   timestamptz NOT NULL,
    session_key  text
);

CREATE TABLE grants (
    id           bigint PRIMARY KEY,
    wallet       text NOT NULL,
    session_key  text NOT NULL UNIQUE CHECK (session_key <> wallet),
    ksn          bigint NOT NULL,
    previous_key text,
    application  text NOT NULL,
    scope        text NOT NULL,
    permissions  text[] NOT NULL,
    unrestricted boolean NOT NULL,
    recipients   text[] NOT NULL,
    limits       jsonb NOT NULL,
    spending     jsonb NOT NULL,
    created_at   timestamptz NOT NULL,
    expires_at   timestamptz NOT NULL,
    ended        text CHECK (ended IN ('expired', 'revoked', 'replaced')),
    epoch        bigint NOT NULL,
    last_ending  text
) WITH (fillfactor = 70);

CREATE TABLE session_keys (
    address  text PRIMARY KEY,
    grant_id bigint NOT NULL REFERENCES grants DEFERRABLE INITIALLY DEFERRED
);

CREATE TABLE keyrings (
    wallet text PRIMARY KEY,
    keys   jsonb NOT NULL
);

CREATE TABLE payment_references (
    owner text NOT NULL,
    text  text NOT NULL,
    terms text NOT NULL,
    entry bigint NOT NULL,
    PRIMARY KEY (owner, text)
);

CREATE TABLE app_sessions (
    number       bigint PRIMARY KEY,
    id           text NOT NULL UNIQUE,
    definition   jsonb NOT NULL,
    status       text NOT NULL CHECK (status IN ('open', 'closed')),
    version      bigint NOT NULL CHECK (version > 0),
    pot          jsonb NOT NULL,
    session_data text,
    created_at   timestamptz NOT NULL,
    updated_at   timestamptz NOT NULL
);

CREATE TABLE app_session_ids (
    id     text PRIMARY KEY,
    number bigint NOT NULL REFERENCES app_sessions DEFERRABLE INITIALLY DEFERRED
);

CREATE TABLE holds (
    id          bigint PRIMARY KEY,
    payer       text NOT NULL,
    payee       text NOT NULL CHECK (payee <> payer),
    grant_id    bigint REFERENCES grants DEFERRABLE INITIALLY DEFERRED,
    session_key text,
    asset       text NOT NULL,
    ledger      text NOT NULL,
    amount      numeric NOT NULL CHECK (amount > 0),
    settled     numeric NOT NULL CHECK (settled BETWEEN 0 AND amount),
    status      text NOT NULL CHECK (status IN ('pending', 'settled', 'released', 'expired')),
    reference   text NOT NULL,
    expires_at  timestamptz NOT NULL,
    created_at  timestamptz NOT NULL
);

CREATE TABLE invitations (
    code_hash  text PRIMARY KEY,
    inviter    text,
    invitee    text,
    uses_left  bigint NOT NULL CHECK (uses_left >= 0),
    expires_at timestamptz NOT NULL
);

-- The broker's own indexes, for paging.
CREATE TABLE listings (
    list bytea NOT NULL,
    rank bigint NOT NULL,
    id   bigint NOT NULL,
    PRIMARY KEY (list, rank, id)
);

CREATE TABLE replay_markers (
    stamped_ms bigint NOT NULL,
    id         bytea NOT NULL,
    PRIMARY KEY (stamped_ms, id)
);

-- Not part of the ledger. The payload is null once a challenge has been used.
CREATE TABLE challenges (
    id            uuid PRIMARY KEY,
    source        inet NOT NULL,
    expires_at_ms bigint NOT NULL,
    payload       bytea
);
