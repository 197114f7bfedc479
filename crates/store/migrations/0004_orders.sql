-- From this version on, a change to many keys is carried out in steps, and most listings are written after their entry.

-- An earlier broker may still be running. This waits for its commit; valetkey_try then refuses its next.
LOCK TABLE ledger IN ACCESS EXCLUSIVE MODE;

ALTER TABLE session_keys ADD COLUMN wallet text;
ALTER TABLE chain
    ADD COLUMN midway_to jsonb NOT NULL DEFAULT '[]',
    ADD COLUMN shortfalls jsonb NOT NULL DEFAULT '[]',
    ADD COLUMN replaced_to bigint,
    ADD COLUMN reread_to jsonb;
ALTER TABLE deposits ADD COLUMN block bigint;

-- Changes that are in force, and that the rows of grants and approvals will show in a moment.
CREATE TABLE key_orders (
    wallet text PRIMARY KEY,
    orders jsonb NOT NULL
);

CREATE TABLE first_batches (
    reference text PRIMARY KEY,
    entry     bigint NOT NULL
);

-- The items that follow this row's in its list, where they were written together.
ALTER TABLE listings ADD COLUMN later_ids bigint[];

-- One row. The lists that only grow lack the items of the entries from this number on.
CREATE TABLE unlisted (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    first    bigint NOT NULL
);
INSERT INTO unlisted (first) SELECT coalesce(max(next), 1) FROM ledger;
