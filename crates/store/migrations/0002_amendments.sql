-- From this version on, journal entries may hold a large record as its difference from the one before.

CREATE TABLE milestones (
    occasion text PRIMARY KEY,
    at       timestamptz NOT NULL,
    entry    bigint NOT NULL
);

ALTER TABLE holds ADD COLUMN resolved_by text;
