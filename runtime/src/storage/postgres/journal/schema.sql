CREATE TABLE chorgen_owners (
    id bigint PRIMARY KEY, scope text NOT NULL, url text NOT NULL, versions bigint[], line bigint NOT NULL,
    lease interval NOT NULL, seen timestamptz NOT NULL, steady timestamptz NOT NULL);

CREATE TABLE chorgen_partitions (
    id bigint PRIMARY KEY, scope text NOT NULL, owner bigint REFERENCES chorgen_owners ON DELETE SET NULL,
    epoch bigint NOT NULL DEFAULT 0, commits bigint NOT NULL DEFAULT 0, bytes bigint NOT NULL DEFAULT 0
) WITH (fillfactor = 20);
CREATE INDEX ON chorgen_partitions (scope);

CREATE TABLE chorgen_instances (
    scope text, key bytea, partition bigint NOT NULL,
    entry text NOT NULL, version bigint NOT NULL, status smallint NOT NULL, since bigint NOT NULL,
    reason bytea, wake bigint, owes boolean NOT NULL, ended bigint, state bytea NOT NULL,
    PRIMARY KEY (scope, key));
CREATE INDEX chorgen_due ON chorgen_instances (partition, wake, key) WHERE wake IS NOT NULL;
CREATE INDEX chorgen_owing ON chorgen_instances (partition, key) WHERE owes;
CREATE INDEX chorgen_needed ON chorgen_instances (partition, key) WHERE ended IS NULL;
CREATE INDEX chorgen_expiring ON chorgen_instances (partition, ended) WHERE ended IS NOT NULL;
CREATE INDEX chorgen_live ON chorgen_instances (partition, version, entry, status) WHERE status < 4;

CREATE TABLE chorgen_pages (instance bytea, number bigint, bytes bytea NOT NULL, PRIMARY KEY (instance, number));

CREATE TABLE chorgen_outcomes (
    scope text, key bytea, ticket bytea NOT NULL, instance bytea NOT NULL, outcome bytea, PRIMARY KEY (key, scope));
CREATE INDEX ON chorgen_outcomes (ticket);
CREATE INDEX ON chorgen_outcomes (instance);

CREATE TABLE chorgen_holders (scope text, key bytea, instance bytea NOT NULL, process bigint NOT NULL, PRIMARY KEY (key, scope));
CREATE INDEX ON chorgen_holders (instance);

CREATE TABLE chorgen_notes (scope text, name bytea, value bytea NOT NULL, PRIMARY KEY (scope, name));

-- These two are functions for the sake of their settings: with stale statistics, the planner would sort a whole backlog for each page.
CREATE FUNCTION chorgen_due(_partitions bigint[], _time bigint, _after bytea, _until bigint, _most bigint)
RETURNS TABLE (wake bigint, key bytea) LANGUAGE sql STABLE SET enable_seqscan = off SET enable_bitmapscan = off SET jit = off AS $$
    SELECT wake, key FROM unnest(_partitions) AS held (id), LATERAL (
        SELECT wake, key FROM chorgen_instances
        WHERE partition = id AND (wake, key) > (_time, _after) AND wake <= _until AND length(key) = 24 ORDER BY wake, key LIMIT _most
    ) AS found ORDER BY wake, key LIMIT _most
$$;

CREATE FUNCTION chorgen_scan(_partitions bigint[], _only_owing boolean, _after bytea, _most bigint)
RETURNS SETOF bytea LANGUAGE sql STABLE SET enable_seqscan = off SET enable_bitmapscan = off SET jit = off AS $$
    SELECT key FROM unnest(_partitions) AS held (id), LATERAL (
        (SELECT key FROM chorgen_instances
        WHERE _only_owing AND owes AND partition = id AND key > _after AND length(key) = 24 ORDER BY key LIMIT _most)
        UNION ALL
        (SELECT key FROM chorgen_instances
        WHERE NOT _only_owing AND ended IS NULL AND partition = id AND key > _after AND length(key) = 24 ORDER BY key LIMIT _most)
    ) AS found ORDER BY key LIMIT _most
$$;

-- Every write is a procedure that commits before it answers, so no lock ever waits for a client.
-- Each begins with a transaction of its own, whatever isolation the database has by default.

-- Sets a transaction up. Plans are cached while the tables are still small, so they must not depend on sizes.
CREATE FUNCTION chorgen_prepare() RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    SET LOCAL enable_seqscan = off;
    SET LOCAL enable_bitmapscan = off;
    SET LOCAL jit = off;
    SET LOCAL plan_cache_mode = force_generic_plan;
    IF current_setting('synchronous_commit') = 'off' THEN
        SET LOCAL synchronous_commit = on;
    END IF;
END $$;

-- Owners change under the role's lock, and instances under a share of it.
CREATE FUNCTION chorgen_lock(_scope text, _alone boolean) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF _alone THEN
        PERFORM pg_advisory_xact_lock(hashtext('chorgen_journal'), hashtext(_scope));
    ELSE
        PERFORM pg_advisory_xact_lock_shared(hashtext('chorgen_journal'), hashtext(_scope));
    END IF;
END $$;

-- A clock that was set back counts as one that went on.
CREATE FUNCTION chorgen_since(_time timestamptz) RETURNS interval LANGUAGE sql AS $$
    SELECT greatest(clock_timestamp() - _time, _time - clock_timestamp())
$$;

-- After an outage or a jump of the clock every owner looks silent, so only one that has been steady for a lease may judge.
CREATE FUNCTION chorgen_is_gone(_other chorgen_owners, _judge bigint) RETURNS boolean LANGUAGE sql AS $$
    SELECT chorgen_since(_other.seen) > _other.lease AND EXISTS (
        SELECT FROM chorgen_owners WHERE id = _judge AND seen - steady > _other.lease AND chorgen_since(seen) < lease / 2)
$$;

CREATE PROCEDURE chorgen_renew(_scope text, _me bigint, _url text, _versions bigint[], _line bigint, _seconds float8)
LANGUAGE plpgsql AS $$
BEGIN
    COMMIT;
    SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
    INSERT INTO chorgen_owners AS known
    VALUES (_me, _scope, _url, _versions, _line, _seconds * interval '1 second', clock_timestamp(), clock_timestamp())
    ON CONFLICT (id) DO UPDATE SET versions = _versions, seen = excluded.seen,
        steady = CASE WHEN chorgen_since(known.seen) > known.lease / 2 THEN excluded.seen ELSE known.steady END;
    COMMIT;
END $$;

-- `_fresh` become the role's partitions if it has none. Each of `_moved` that still has its epoch is taken, or else given up.
CREATE PROCEDURE chorgen_assign(
    _scope text, _me bigint, _line bigint, _succeeds boolean, _fresh bigint[], _moved bigint[], _epochs bigint[], _takes boolean[])
LANGUAGE plpgsql AS $$
DECLARE
    _earlier bigint[];
BEGIN
    COMMIT;
    SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
    PERFORM chorgen_prepare(), chorgen_lock(_scope, true);
    UPDATE chorgen_owners SET line = _line WHERE id = _me AND line <= _line;
    IF FOUND THEN
        INSERT INTO chorgen_partitions (id, scope)
        SELECT unnest(_fresh), _scope WHERE NOT EXISTS (SELECT FROM chorgen_partitions WHERE scope = _scope);
        IF _succeeds THEN
            _earlier := ARRAY(
                SELECT id FROM chorgen_owners
                WHERE scope = _scope AND id <> _me AND url = (SELECT url FROM chorgen_owners WHERE id = _me));
            UPDATE chorgen_partitions SET owner = _me WHERE scope = _scope AND owner = ANY (_earlier);
        END IF;
        DELETE FROM chorgen_owners AS other WHERE scope = _scope AND (id = ANY (_earlier) OR chorgen_is_gone(other, _me));
        UPDATE chorgen_partitions AS kept SET owner = CASE WHEN takes THEN _me END, epoch = kept.epoch + takes::integer
        FROM unnest(_moved, _epochs, _takes) AS moved (id, epoch, takes)
        WHERE kept.id = moved.id AND kept.epoch = moved.epoch AND coalesce(owner, _me) = _me;
    END IF;
    COMMIT;
END $$;

CREATE PROCEDURE chorgen_leave(_scope text, _me bigint) LANGUAGE plpgsql AS $$
BEGIN
    COMMIT;
    SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
    PERFORM chorgen_lock(_scope, true);
    DELETE FROM chorgen_owners WHERE id = _me;
    COMMIT;
END $$;

-- `state`, `outcome` and `pages` are positions in `_blobs`.
-- For each write, `_commits` is null if nothing was stored, and `_tickets` is not null if that was for its call's key.
CREATE FUNCTION chorgen_store(
    _scope text, _me bigint, _line bigint, _writes jsonb, _blobs bytea[],
    OUT _commits bigint[], OUT _tickets bytea[], OUT _claimed boolean[])
LANGUAGE plpgsql AS $$
DECLARE
    _is_current boolean := EXISTS (SELECT FROM chorgen_owners WHERE id = _me AND line = _line);
    _write record;
    _n integer := 0;
    _blob bytea;
    _holder bytea;
    _before bigint;
    _growth bigint;
    _count bigint;
BEGIN
    _commits := array_fill(NULL::bigint, ARRAY[jsonb_array_length(_writes)]);
    _tickets := array_fill(NULL::bytea, ARRAY[jsonb_array_length(_writes)]);
    _claimed := '{}';
    FOR _write IN SELECT * FROM jsonb_to_recordset(_writes) AS writes (
        key bytea, partition bigint, epoch bigint, entry text, version bigint, status smallint, since bigint, reason bytea,
        wake bigint, owes boolean, ended bigint, state integer, call bytea, ticket bytea, outcome integer, clears boolean,
        numbers bigint[], pages integer[], freed bigint[], released bigint[], claims bytea[], claimants bigint[])
    LOOP
        _n := _n + 1;
        PERFORM FROM chorgen_partitions WHERE id = _write.partition AND epoch = _write.epoch AND owner = _me;
        CONTINUE WHEN NOT (FOUND AND _is_current);
        IF _write.call IS NOT NULL THEN
            INSERT INTO chorgen_outcomes AS kept VALUES (_scope, _write.call, _write.ticket, _write.key)
            ON CONFLICT (scope, key) DO UPDATE SET ticket = kept.ticket RETURNING instance, ticket INTO _holder, _blob;
            IF _holder <> _write.key THEN
                _tickets[_n] := _blob;
                CONTINUE;
            END IF;
        END IF;

        _blob := _blobs[_write.state];
        SELECT length(state) INTO _before FROM chorgen_instances WHERE scope = _scope AND key = _write.key;
        _growth := coalesce(length(_blob), _before, 0) - coalesce(_before, -256);
        INSERT INTO chorgen_instances AS kept VALUES (
            _scope, _write.key, _write.partition, _write.entry, _write.version, _write.status, _write.since,
            _write.reason, _write.wake, _write.owes, _write.ended, coalesce(_blob, ''))
        ON CONFLICT (scope, key) DO UPDATE SET
            partition = _write.partition, entry = _write.entry, version = _write.version, status = _write.status,
            since = _write.since, reason = _write.reason, wake = _write.wake, owes = _write.owes, ended = _write.ended,
            state = coalesce(_blob, kept.state);
        IF _write.outcome IS NOT NULL THEN
            _blob := _blobs[_write.outcome];
            SELECT coalesce(length(outcome), 0) INTO _before FROM chorgen_outcomes WHERE instance = _write.key;
            _growth := _growth + coalesce(length(_blob) - _before, 0);
            UPDATE chorgen_outcomes SET outcome = _blob WHERE instance = _write.key;
        END IF;

        IF _write.clears THEN
            WITH gone AS (DELETE FROM chorgen_pages WHERE instance = _write.key RETURNING length(bytes) AS size)
            SELECT _growth - coalesce(sum(size), 0) INTO _growth FROM gone;
            DELETE FROM chorgen_holders WHERE instance = _write.key;
        END IF;
        FOR _i IN 1 .. cardinality(_write.pages) LOOP
            _blob := _blobs[_write.pages[_i]];
            INSERT INTO chorgen_pages VALUES (_write.key, _write.numbers[_i], _blob) ON CONFLICT DO NOTHING;
            _growth := _growth + FOUND::integer * length(_blob);
        END LOOP;
        IF _write.freed <> '{}' THEN
            WITH gone AS (
                DELETE FROM chorgen_pages WHERE instance = _write.key AND number = ANY (_write.freed) RETURNING length(bytes) AS size)
            SELECT _growth - coalesce(sum(size), 0) INTO _growth FROM gone;
        END IF;
        IF _write.released <> '{}' THEN
            DELETE FROM chorgen_holders WHERE instance = _write.key AND process = ANY (_write.released);
        END IF;
        FOR _i IN 1 .. cardinality(_write.claims) LOOP
            INSERT INTO chorgen_holders AS held VALUES (_scope, _write.claims[_i], _write.key, _write.claimants[_i])
            ON CONFLICT (scope, key) DO UPDATE SET process = held.process
            WHERE held.instance = excluded.instance AND held.process = excluded.process;
            _claimed := _claimed || FOUND;
        END LOOP;

        UPDATE chorgen_partitions SET commits = commits + 1, bytes = bytes + _growth
        WHERE id = _write.partition RETURNING commits INTO _count;
        _commits[_n] := _count;
    END LOOP;
END $$;

-- Two replicas that want the same keys in another order would deadlock. So one that has to wait starts again, alone.
CREATE PROCEDURE chorgen_commit(
    _scope text, _me bigint, _line bigint, _writes jsonb, _blobs bytea[],
    INOUT _commits bigint[], INOUT _tickets bytea[], INOUT _claimed boolean[])
LANGUAGE plpgsql AS $$
BEGIN
    COMMIT;
    SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
    PERFORM chorgen_prepare();
    BEGIN
        PERFORM chorgen_lock(_scope, false);
        SET LOCAL lock_timeout = '50ms';
        SELECT * INTO _commits, _tickets, _claimed FROM chorgen_store(_scope, _me, _line, _writes, _blobs);
    EXCEPTION WHEN lock_not_available OR deadlock_detected THEN
        PERFORM chorgen_lock(_scope, true);
        SELECT * INTO _commits, _tickets, _claimed FROM chorgen_store(_scope, _me, _line, _writes, _blobs);
    END;
    COMMIT;
END $$;

CREATE PROCEDURE chorgen_expire(_scope text, _me bigint, _partitions bigint[], _before bigint, _most bigint, INOUT _count bigint)
LANGUAGE plpgsql AS $$
DECLARE
    _partition bigint;
    _keys bytea[];
    _size bigint;
BEGIN
    COMMIT;
    SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
    PERFORM chorgen_prepare(), chorgen_lock(_scope, false);
    _count := 0;
    FOR _partition IN SELECT id FROM chorgen_partitions WHERE id = ANY (_partitions) AND owner = _me ORDER BY random() LOOP
        WITH gone AS (
            DELETE FROM chorgen_instances WHERE ctid = ANY (ARRAY(
                SELECT ctid FROM chorgen_instances WHERE partition = _partition AND ended < _before ORDER BY ended LIMIT _most - _count))
            RETURNING key, 256 + length(state) AS size)
        SELECT array_agg(key), sum(size) INTO _keys, _size FROM gone;
        CONTINUE WHEN _keys IS NULL;
        WITH pages AS (DELETE FROM chorgen_pages WHERE instance = ANY (_keys) RETURNING length(bytes) AS size),
            outcomes AS (DELETE FROM chorgen_outcomes WHERE instance = ANY (_keys) RETURNING length(outcome) AS size)
        SELECT _size + coalesce(sum(size), 0) INTO _size FROM (TABLE pages UNION ALL TABLE outcomes) AS gone;
        DELETE FROM chorgen_holders WHERE instance = ANY (_keys);
        UPDATE chorgen_partitions SET bytes = bytes - _size WHERE id = _partition;
        _count := _count + cardinality(_keys);
    END LOOP;
    COMMIT;
END $$;

CREATE PROCEDURE chorgen_note(_scope text, _name bytea, _value bytea) LANGUAGE plpgsql AS $$
BEGIN
    COMMIT;
    SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
    PERFORM chorgen_prepare();
    INSERT INTO chorgen_notes VALUES (_scope, _name, _value) ON CONFLICT (scope, name) DO UPDATE SET value = _value;
    COMMIT;
END $$;
