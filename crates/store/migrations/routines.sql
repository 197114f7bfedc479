-- What brokers call. Each upgrade makes these anew, and fills in the statements for each kind of record.
--
-- They live in the database for two reasons. It keeps their plans, which a pooler does not let a client do. And it
-- commits by itself, so no lock is ever held while it waits for a broker.

DROP TYPE IF EXISTS valetkey_request, valetkey_changes CASCADE;

CREATE TYPE valetkey_request AS (
    writer        bigint,
    format        integer,
    is_import     boolean,
    turn_ms       integer,
    -- The journal's head, as the writer knows it.
    next          bigint,
    hash          bytea,
    -- What it does not know. Its changes, if it sends any, assume that no such record or marker exists.
    keys          jsonb,
    marker_stamps bigint[],
    marker_ids    bytea[],
    entry_ids     bigint[]
);

CREATE TYPE valetkey_changes AS (
    good_until_ms   bigint,
    is_rehearsal    boolean,
    next            bigint,
    at_ms           bigint,
    swept_to_ms     bigint,
    hash            bytea,
    numbers         bigint[],
    methods         text[],
    hashes          bytea[],
    entries         bytea[],
    transactions    jsonb,
    records         jsonb,
    marker_stamps   bigint[],
    marker_ids      bytea[],
    are_markers_new boolean,
    left_lists      bytea[],
    left_ranks      bigint[],
    left_ids        bigint[],
    joined_lists    bytea[],
    joined_ranks    bigint[],
    joined_ids      bigint[]
);

CREATE OR REPLACE FUNCTION valetkey_clock() RETURNS bigint LANGUAGE sql AS
    'SELECT (extract(epoch FROM clock_timestamp()) * 1000)::bigint';

CREATE OR REPLACE FUNCTION valetkey_standing() RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (SELECT jsonb_build_object(
        'next', next, 'at_ms', at_ms, 'swept_to_ms', swept_to_ms, 'hash', encode(hash, 'hex'),
        'is_importing', is_importing, 'line', line, 'clock_ms', valetkey_clock(),
        'first_unlisted', (SELECT first FROM unlisted),
        'format', (SELECT max(version) FROM valetkey_migrations)) FROM ledger);
END $$;

-- The records that exist among those wanted, each as [kind, its key's position, record].
CREATE OR REPLACE FUNCTION valetkey_load(wanted jsonb) RETURNS SETOF jsonb LANGUAGE plpgsql STABLE
{by_key} SET TimeZone = 'UTC' AS $$
BEGIN
{loads}
END $$;

-- The positions of the request's markers that exist.
CREATE FUNCTION valetkey_marked(request valetkey_request) RETURNS bigint[] LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF request.marker_stamps = '{}' THEN
        RETURN '{}';
    END IF;
    RETURN ARRAY(
        SELECT k.ordinality FROM unnest(request.marker_stamps, request.marker_ids) WITH ORDINALITY k (stamped_ms, id)
        WHERE (SELECT true FROM replay_markers m WHERE m.stamped_ms = k.stamped_ms AND m.id = k.id));
END $$;

-- All that a request asks for, and the next run of the journal, as of one moment.
CREATE FUNCTION valetkey_read(
    request valetkey_request,
    OUT standing jsonb, OUT records jsonb[], OUT marked bigint[],
    OUT numbers bigint[], OUT hashes bytea[], OUT entries bytea[]
) LANGUAGE plpgsql STABLE {by_key} SET lock_timeout = '5s' AS $$
BEGIN
    standing := valetkey_standing();
    records := CASE WHEN request.keys = '{}' THEN '{}' ELSE ARRAY(SELECT valetkey_load(request.keys)) END;
    marked := valetkey_marked(request);
    SELECT array_agg(number), array_agg(hash), array_agg(entry) INTO numbers, hashes, entries FROM (
        SELECT number, hash, entry FROM journal WHERE number = ANY (ARRAY(
            SELECT (SELECT max(number) FROM journal WHERE number <= id) FROM unnest(request.entry_ids) id))
        UNION ALL
        SELECT number, hash, entry FROM (
            SELECT *, sum(octet_length(entry)) OVER (ORDER BY number) - octet_length(entry) AS bytes_before
            FROM journal WHERE number >= request.next ORDER BY number LIMIT {entries_at_once}
        ) run WHERE bytes_before < 16 << 20
    ) found;
END $$;

CREATE FUNCTION valetkey_write(writer_format integer, changes valetkey_changes) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    changed jsonb := changes.records;
    updated bigint;
BEGIN
    INSERT INTO journal
    SELECT *, writer_format FROM unnest(changes.numbers, changes.methods, changes.hashes, changes.entries);
    INSERT INTO transactions SELECT * FROM jsonb_populate_recordset(NULL::transactions, changes.transactions);
    IF changes.are_markers_new THEN
        INSERT INTO replay_markers SELECT * FROM unnest(changes.marker_stamps, changes.marker_ids);
    ELSE
        -- A reset of the time writes markers again. Updating them keeps a sweep that began earlier from taking them.
        INSERT INTO replay_markers SELECT * FROM unnest(changes.marker_stamps, changes.marker_ids)
        ON CONFLICT (stamped_ms, id) DO UPDATE SET id = excluded.id;
    END IF;
    IF changes.left_ids <> '{}' THEN
        DELETE FROM listings WHERE ctid = ANY (ARRAY(
            SELECT (SELECT ctid FROM listings l WHERE (l.list, l.rank, l.id) = (k.list, k.rank, k.id))
            FROM unnest(changes.left_lists, changes.left_ranks, changes.left_ids) k (list, rank, id)));
    END IF;
    IF changes.joined_ids <> '{}' THEN
        INSERT INTO listings SELECT * FROM unnest(changes.joined_lists, changes.joined_ranks, changes.joined_ids);
    END IF;
{saves}
    IF changed ? 'GrantUse' THEN
        UPDATE grants SET spending = new.spending, paused = new.paused, ended = new.ended
        FROM jsonb_to_recordset(changed -> 'GrantUse') new (id bigint, spending jsonb, paused boolean, ended text)
        WHERE grants.id = new.id;
        GET DIAGNOSTICS updated = ROW_COUNT;
        IF updated <> jsonb_array_length(changed -> 'GrantUse') THEN
            RAISE integrity_constraint_violation USING MESSAGE = 'a row of grants is missing';
        END IF;
    END IF;
END $$;

-- Writes the changes if it is the writer's turn and they rest on the ledger as it is. Otherwise the writer takes a
-- place in line, so that it need not race those that are quicker.
CREATE FUNCTION valetkey_try(request valetkey_request, changes valetkey_changes) RETURNS text LANGUAGE plpgsql
{by_key} SET lock_timeout = '5s' AS $$
DECLARE
    began_ms bigint := valetkey_clock();
    now_ms bigint;
    state ledger;
    is_line_changed boolean := false;
BEGIN
    -- It only keeps the line in order, and costs a writer that looks for its turn no write.
    PERFORM pg_advisory_xact_lock('ledger'::regclass::oid::bigint);
    now_ms := valetkey_clock();
    IF now_ms > began_ms + 100 THEN
        -- All waits together must end before the broker gives up, or it could not tell that nothing was written.
        PERFORM set_config('lock_timeout', greatest(5000 - (now_ms - began_ms), 100)::text, true);
    END IF;
    SELECT * INTO state FROM ledger;
    IF state.line[1] <> request.writer AND abs(now_ms - state.turn_began_ms) > state.turns_ms[1] THEN
        state.line := state.line[2:];
        state.turns_ms := state.turns_ms[2:];
        state.turn_began_ms := now_ms;
        is_line_changed := true;
    END IF;

    IF coalesce(state.line[1], request.writer) = request.writer
        AND now_ms <= changes.good_until_ms AND state.hash = request.hash
    THEN
        IF valetkey_marked(request) = '{}'
            AND (request.keys = '{}' OR NOT EXISTS (SELECT valetkey_load(request.keys)))
        THEN
            UPDATE ledger
            SET next = changes.next, at_ms = changes.at_ms, swept_to_ms = changes.swept_to_ms, hash = changes.hash,
                line = state.line[2:], turns_ms = state.turns_ms[2:], turn_began_ms = now_ms
            WHERE next = request.next AND hash = request.hash AND is_importing = request.is_import;
            IF FOUND THEN
                -- Only now, as a migration may have held the row.
                IF (SELECT max(version) FROM valetkey_migrations) <> request.format THEN
                    RAISE object_not_in_prerequisite_state USING MESSAGE = 'the database has another format';
                END IF;
                IF changes.numbers <> '{}' THEN
                    PERFORM valetkey_write(request.format, changes);
                    -- While writers wait, another commit follows at once, and the idle brokers need not hear of each.
                    IF state.line[2] IS NULL OR changes.at_ms / 50 <> state.at_ms / 50 THEN
                        PERFORM pg_notify('{channel}', changes.next::text);
                    END IF;
                END IF;
                -- A long write must not use up the next writer's turn.
                IF valetkey_clock() > now_ms + state.turns_ms[2] / 4 THEN
                    UPDATE ledger SET turn_began_ms = valetkey_clock();
                END IF;
                PERFORM {durably}, set_config('client_min_messages', 'warning', true);
                RETURN 'written';
            END IF;
        END IF;
    END IF;

    IF NOT request.writer = ANY (state.line) THEN
        state.turn_began_ms := CASE WHEN state.line = '{}' THEN now_ms ELSE state.turn_began_ms END;
        state.line := state.line || request.writer;
        state.turns_ms := state.turns_ms || request.turn_ms;
        is_line_changed := true;
    ELSIF state.line[1] = request.writer AND abs(now_ms - state.turn_began_ms) > state.turns_ms[1] / 2 THEN
        state.turn_began_ms := now_ms;
        is_line_changed := true;
    END IF;
    IF is_line_changed THEN
        UPDATE ledger SET line = state.line, turns_ms = state.turns_ms, turn_began_ms = state.turn_began_ms;
        PERFORM set_config('synchronous_commit', 'off', true);
    END IF;
    RETURN CASE WHEN state.line[1] = request.writer THEN 'turn' ELSE 'wait' END;
END $$;

-- Unless it has written the changes, it answers as valetkey_read does: at the writer's turn, or after a while.
CREATE PROCEDURE valetkey_append(
    request valetkey_request, changes valetkey_changes,
    INOUT is_written boolean DEFAULT false,
    INOUT standing jsonb DEFAULT NULL, INOUT records jsonb[] DEFAULT NULL, INOUT marked bigint[] DEFAULT NULL,
    INOUT numbers bigint[] DEFAULT NULL, INOUT hashes bytea[] DEFAULT NULL, INOUT entries bytea[] DEFAULT NULL
) LANGUAGE plpgsql AS $$
DECLARE
    outcome text;
BEGIN
    LOOP
        IF current_setting('transaction_isolation') <> 'read committed' THEN
            COMMIT;
            SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
        END IF;
        outcome := valetkey_try(request, changes);
        IF outcome = 'written' THEN
            is_written := true;
            standing := valetkey_standing();
            IF changes.is_rehearsal THEN ROLLBACK; ELSE COMMIT; END IF;
            RETURN;
        END IF;
        COMMIT;
        EXIT WHEN outcome = 'turn'
            OR clock_timestamp() NOT BETWEEN statement_timestamp()
                AND statement_timestamp() + least(request.turn_ms / 2, 500) * interval '1 ms';
        PERFORM pg_sleep(0.001);
    END LOOP;
    SELECT * INTO standing, records, marked, numbers, hashes, entries FROM valetkey_read(request);
END $$;
