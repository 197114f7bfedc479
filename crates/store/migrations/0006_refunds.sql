-- From this version on, a payment may have been refunded, and a key may have the power to refund.

-- An earlier broker may still be running. This waits for its commit; valetkey_try then refuses its next.
LOCK TABLE ledger IN ACCESS EXCLUSIVE MODE;

-- What has been given back of each payment. The grant is the payer's that was charged for it.
CREATE TABLE refunds (
    payment_id bigint PRIMARY KEY,
    total      numeric NOT NULL,
    grant_id   bigint
);
