-- Two processes may set up one database at the same moment.
SELECT pg_advisory_xact_lock(0, 0);

-- The rows of all of Varve's tables. A bytea sorts as bytes, whatever the database's collation.
CREATE TABLE IF NOT EXISTS varve_rows (
  part bigint NOT NULL,
  table_id integer NOT NULL,
  key bytea NOT NULL,
  value bytea NOT NULL,
  PRIMARY KEY (table_id, part, key)
) WITH (fillfactor = 85, autovacuum_vacuum_scale_factor = 0.02);

-- Locks rows in order and returns their values. Each read is a statement of its own, so that its
-- snapshot is taken after the wait and shows what the last holder wrote.
--
-- The locks are advisory: FOR SHARE would write to the root directory's row in every operation,
-- and would let a stream of readers starve a writer.
CREATE OR REPLACE FUNCTION varve_lock(
  tables integer[], parts bigint[], keys bytea[], locks bigint[], shared boolean[]
) RETURNS SETOF bytea LANGUAGE plpgsql VOLATILE AS $$
BEGIN
  FOR i IN 1 .. cardinality(tables) LOOP
    IF shared[i] THEN
      PERFORM pg_advisory_xact_lock_shared(locks[i]);
    ELSE
      PERFORM pg_advisory_xact_lock(locks[i]);
    END IF;
    RETURN NEXT (
      SELECT value FROM varve_rows WHERE table_id = tables[i] AND part = parts[i] AND key = keys[i]
    );
  END LOOP;
END $$;

-- Applies writes in order. An insert takes no lock, as the primary key settles its races.
CREATE OR REPLACE FUNCTION varve_write(
  tables integer[], parts bigint[], keys bytea[], locks bigint[], kinds text[], new_values bytea[]
) RETURNS void LANGUAGE plpgsql VOLATILE AS $$
BEGIN
  FOR i IN 1 .. cardinality(tables) LOOP
    CASE kinds[i]
      WHEN 'INSERT' THEN
        INSERT INTO varve_rows VALUES (parts[i], tables[i], keys[i], new_values[i]);
      WHEN 'PUT' THEN
        PERFORM pg_advisory_xact_lock(locks[i]);
        INSERT INTO varve_rows VALUES (parts[i], tables[i], keys[i], new_values[i])
          ON CONFLICT (table_id, part, key) DO UPDATE SET value = excluded.value;
      WHEN 'DELETE' THEN
        PERFORM pg_advisory_xact_lock(locks[i]);
        DELETE FROM varve_rows WHERE table_id = tables[i] AND part = parts[i] AND key = keys[i];
    END CASE;
  END LOOP;
END $$;
