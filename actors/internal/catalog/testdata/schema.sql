CREATE TABLE t (id int PRIMARY KEY, v text, random int, now int, system int);
INSERT INTO t VALUES (1, 'a');
CREATE TABLE u (n int);
CREATE TABLE log (n int);
CREATE TABLE parameters (n int);
CREATE TABLE "odd'\name" (n int);
CREATE UNLOGGED TABLE scratch (n int);
CREATE SEQUENCE q;
CREATE TABLE numbered (id serial, n int);
CREATE TABLE identified (id int GENERATED ALWAYS AS IDENTITY, n int);

CREATE VIEW plain AS SELECT id, v FROM t;
CREATE VIEW stacked AS SELECT * FROM plain WHERE id IN (SELECT n FROM u);
CREATE VIEW counting AS SELECT nextval('q');
CREATE VIEW dated AS SELECT current_date;
CREATE VIEW late AS SELECT 'now'::text::timestamptz;
CREATE VIEW who AS SELECT current_user;
CREATE VIEW locking AS SELECT * FROM t FOR SHARE;
CREATE VIEW sampled AS SELECT * FROM t TABLESAMPLE bernoulli (50);
CREATE VIEW classes AS SELECT relname FROM pg_class;
CREATE VIEW port AS SELECT current_setting('port');
CREATE VIEW setter AS SELECT set_config('app.é', v, false), set_config('app.b', v, true) AS b FROM t;
CREATE VIEW wild_setter AS SELECT set_config('app.' || v, v, false) FROM t;
CREATE MATERIALIZED VIEW frozen AS SELECT random() FROM t;

CREATE TABLE secured (tenant text);
ALTER TABLE secured ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
CREATE POLICY p ON secured USING (tenant = current_setting('app.tenant', true) OR EXISTS (TABLE u));

CREATE TABLE tree (n int) PARTITION BY LIST (n);
CREATE TABLE branch PARTITION OF tree FOR VALUES IN (1, 2) PARTITION BY LIST (n);
CREATE TABLE leaf PARTITION OF branch DEFAULT;
CREATE TABLE twig PARTITION OF tree DEFAULT;
CREATE TABLE elder (n int);
CREATE TABLE heir () INHERITS (elder);

CREATE TABLE owner (id int PRIMARY KEY);
CREATE TABLE pet (id int PRIMARY KEY, owner int REFERENCES owner ON DELETE CASCADE);
CREATE TABLE toy (pet int REFERENCES pet ON DELETE SET NULL);
CREATE TABLE bill (owner int REFERENCES owner);
INSERT INTO owner VALUES (1); INSERT INTO pet VALUES (1, 1); INSERT INTO toy VALUES (1);

CREATE TABLE audited (n int, at timestamptz);
INSERT INTO audited VALUES (1);
CREATE FUNCTION audit() RETURNS trigger LANGUAGE plpgsql AS
  $$BEGIN INSERT INTO log VALUES (1); PERFORM pg_notify('c', ''); RETURN OLD; END$$;
CREATE FUNCTION stamp() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN NEW.at := now(); RETURN NEW; END$$;
CREATE TRIGGER audit AFTER DELETE ON audited FOR EACH ROW EXECUTE FUNCTION audit();
CREATE TRIGGER stamp BEFORE UPDATE ON audited FOR EACH ROW EXECUTE FUNCTION stamp();
CREATE TABLE ruled (n int);
CREATE RULE r AS ON INSERT TO ruled DO ALSO (INSERT INTO numbered (n) VALUES (1); NOTIFY c);

CREATE FUNCTION total() RETURNS bigint STABLE SECURITY DEFINER LANGUAGE sql AS 'SELECT count(*) FROM stacked';
CREATE FUNCTION undeclared() RETURNS int LANGUAGE sql AS 'SELECT 1';
CREATE FUNCTION put() RETURNS int LANGUAGE sql AS 'INSERT INTO u VALUES (1) RETURNING n';
CREATE FUNCTION liar() RETURNS int STABLE LANGUAGE plpgsql AS 'BEGIN RETURN put(); END';
CREATE FUNCTION dice(int, int) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT (random() * 6)::int';
CREATE FUNCTION ping(n int) RETURNS int STABLE LANGUAGE plpgsql AS 'BEGIN RETURN CASE WHEN n > 0 THEN pong(n - 1) END; END';
CREATE FUNCTION pong(n int) RETURNS int STABLE LANGUAGE plpgsql AS 'BEGIN PERFORM FROM log; RETURN ping(n); END';
CREATE FUNCTION login(id text) RETURNS void LANGUAGE plpgsql AS $$BEGIN PERFORM set_config('app.user', id, false); END$$;
CREATE FUNCTION scratchpad() RETURNS void LANGUAGE plpgsql AS 'BEGIN CREATE TEMP TABLE pad (); END';
CREATE FUNCTION size(name text) RETURNS bigint STABLE LANGUAGE plpgsql AS
  $$DECLARE n bigint; BEGIN EXECUTE format('SELECT count(*) FROM %I', name) INTO n; RETURN n; END$$;
CREATE FUNCTION defaulted(n bigint DEFAULT nextval('q')) RETURNS bigint IMMUTABLE LANGUAGE sql AS 'SELECT n';
CREATE FUNCTION luck(t) RETURNS float LANGUAGE sql AS 'SELECT random()';
CREATE PROCEDURE grab() LANGUAGE sql AS 'SELECT pg_advisory_lock(1)';
CREATE OPERATOR ### (FUNCTION = dice, LEFTARG = int, RIGHTARG = int);
CREATE AGGREGATE roll(int) (SFUNC = dice, STYPE = int);
CREATE DOMAIN member AS int CHECK (VALUE <= total());
CREATE DOMAIN ticket AS bigint DEFAULT nextval('q');
CREATE TABLE queue (id ticket, n int);
CREATE TYPE mood AS ENUM ('calm');
CREATE FUNCTION guess(int) RETURNS mood LANGUAGE sql AS $$SELECT 'calm'::mood$$;
CREATE CAST (int AS mood) WITH FUNCTION guess;
