// Run by serverless_test.go, which starts the daemon.
import assert from 'node:assert/strict';
import { webcrypto } from 'node:crypto';
import { after, describe, test } from 'node:test';
import { Client, neon, neonConfig, Pool } from '@neondatabase/serverless';
import { eq } from 'drizzle-orm';
import { drizzle as overHTTP } from 'drizzle-orm/neon-http';
import { drizzle as overWebSocket } from 'drizzle-orm/neon-serverless';
import { jsonb, pgTable, serial, text } from 'drizzle-orm/pg-core';
import ws from 'ws';

globalThis.crypto ??= webcrypto; // the driver needs it, and Debian 12's Node.js 18 has none

const [endpoint, url, pipeline] = process.argv.slice(2);
neonConfig.fetchEndpoint = `http://${endpoint}/sql`;
neonConfig.wsProxy = `${endpoint}/v2`;
neonConfig.useSecureWebSocket = false;
neonConfig.webSocketConstructor = ws;
if (pipeline === 'false') neonConfig.pipelineConnect = false;

const sql = neon(url);
const pool = new Pool({ connectionString: url, max: 4 });
const wrongURL = url.replace(':pw@', ':wrong@');
const notes = pgTable('notes', { id: serial().primaryKey(), body: text().unique(), meta: jsonb() });
const count = async (body) => (await sql`SELECT count(*)::int AS n FROM notes WHERE body = ${body}`)[0].n;
after(() => pool.end());

const transports = {
  http: (query, params) => sql.query(query, params, { fullResults: true }),
  websocket: (query, params) => pool.query(query, params),
};

for (const [name, run] of Object.entries(transports)) {
  describe(name, () => {
    test('values survive the round trip', async () => {
      const values = [
        ['text', null],
        ['text', ''],
        ['text', 'it\'s "é" \\ \n 🐘'],
        ['bool', false],
        ['int8', '9007199254740993'],
        ['float8', 0.1],
        ['int[]', [[1, null], [3, 4]]],
        ['text[]', ['a,b', 'NULL', null, '"']],
        ['jsonb', { a: [1, null, 'x'] }],
        ['bytea', Buffer.from([0, 255, 92])],
        ['timestamptz', new Date('2024-02-29T12:34:56.789Z')],
        ['text', 'x'.repeat(3_000_000)],
      ];
      for (const [type, value] of values) {
        const [{ v }] = (await run(`SELECT $1::${type} AS v`, [value])).rows;
        assert.deepEqual(type === 'bytea' ? Buffer.from(v) : v, value, type);
      }
    });

    test('results are described', async () => {
      const result = await run('INSERT INTO notes (body) VALUES ($1) RETURNING body', [name]);
      assert.deepEqual([result.command, result.rowCount, result.fields[0].dataTypeID], ['INSERT', 1, 25]);
    });

    test('errors keep their fields', async () => {
      await assert.rejects(run("INSERT INTO notes (body) VALUES ('twice'), ('twice')"), {
        code: '23505', severity: 'ERROR', table: 'notes', constraint: 'notes_body_key', detail: /twice/,
      });
      await assert.rejects(run('SELECT nothing'), { code: '42703', position: '8' });
    });

    test('many queries run at once', async () => {
      const numbers = [...Array(30).keys()];
      const results = await Promise.all(numbers.map((n) => run('SELECT $1::int AS n', [n])));
      assert.deepEqual(results.map((r) => r.rows[0].n), numbers);
    });
  });
}

test('transaction() takes options, and is all or nothing', async () => {
  const options = { isolationLevel: 'Serializable', readOnly: true, deferrable: true, arrayMode: true };
  const shown = await sql.transaction(
    [sql`SHOW transaction_isolation`, sql`SHOW transaction_read_only`, sql`SHOW transaction_deferrable`], options);
  assert.deepEqual(shown.flat(2), ['serializable', 'on', 'on']);

  const insert = () => sql`INSERT INTO notes (body) VALUES ('batch')`;
  await assert.rejects(sql.transaction([insert()], { readOnly: true }), { code: '25006' });
  await assert.rejects(sql.transaction([insert(), sql`SELECT 1/0`]), { code: '22012' });
  assert.equal(await count('batch'), 0);
  await sql.transaction([insert(), sql`SELECT 1`]);
  assert.equal(await count('batch'), 1);
});

test('a Client has interactive transactions', async () => {
  const client = new Client(url);
  await client.connect();
  for (const [end, rows] of [['ROLLBACK', 0], ['COMMIT', 1]]) {
    await client.query('BEGIN');
    await client.query('INSERT INTO notes (body) VALUES ($1)', ['interactive']);
    assert.equal(await count('interactive'), 0);
    await client.query(end);
    assert.equal(await count('interactive'), rows);
  }
  await client.end();
});

test('a wrong password is refused', async () => {
  await assert.rejects(neon(wrongURL)`SELECT 1`, { code: '28P01' });
  const wrong = new Pool({ connectionString: wrongURL });
  await assert.rejects(wrong.query('SELECT 1'), { code: '28P01' });
  await wrong.end();
});

test('an oversized request is refused', async () => {
  await assert.rejects(sql`SELECT ${'x'.repeat(12_000_000)}`, /413.*exceeds the limit/);
});

test("Drizzle's neon-http adapter works", async () => {
  const db = overHTTP(sql);
  const [{ id }] = await db.insert(notes).values({ body: 'drizzle', meta: { a: 1 } }).returning();
  const [, rows] = await db.batch([
    db.update(notes).set({ meta: { a: 2 } }).where(eq(notes.id, id)),
    db.select().from(notes).where(eq(notes.id, id)),
  ]);
  assert.deepEqual(rows, [{ id, body: 'drizzle', meta: { a: 2 } }]);
});

test("Drizzle's WebSocket adapter rolls back", async () => {
  await assert.rejects(overWebSocket(pool).transaction(async (tx) => {
    await tx.insert(notes).values({ body: 'undone' });
    throw new Error('undo');
  }), /undo/);
  assert.equal(await count('undone'), 0);
});
