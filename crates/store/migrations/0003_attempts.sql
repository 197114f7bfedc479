-- From this version on, a journal entry may hold the hash of an attempt, which an earlier broker cannot read.

-- One may still be running. This waits for its commit; valetkey_try then refuses its next, by this version's number.
LOCK TABLE ledger IN ACCESS EXCLUSIVE MODE;
