// The workload with node-postgres, its cursors and its COPY streams.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { Readable } from 'node:stream'
import { text } from 'node:stream/consumers'
import { pipeline } from 'node:stream/promises'
import { setTimeout as sleep } from 'node:timers/promises'
import pg from 'pg'
import copy from 'pg-copy-streams'
import Cursor from 'pg-cursor'

const connectionString = process.argv[2]
const pool = new pg.Pool({ connectionString })
const insert = 'INSERT INTO ledger (worker, n, note) VALUES ($1, $2, $3)'
const probe = "SELECT current_setting('app.tenant')::int AS tenant, count(*)::int FROM ledger WHERE worker = $1"
const note = "it's ü"

async function work(worker) {
  const client = await pool.connect()
  await client.query(`SET app.tenant = '${worker}'`)
  for (let n = 0; n < 10; n++) {
    const { rows } = await client.query({ name: 'probe', text: probe, values: [worker] })
    assert.deepEqual(rows, [{ tenant: worker, count: n }])
    await client.query('BEGIN; SAVEPOINT s')
    await assert.rejects(client.query('SELECT 1 / $1::int', [0]), { code: '22012' })
    await client.query('ROLLBACK TO s')
    await client.query({ name: 'insert', text: insert, values: [worker, n, note] })
    await client.query('COMMIT')
    await client.query('BEGIN')
    await client.query(insert, [worker, -1, 'undone'])
    await client.query('ROLLBACK')
  }

  const lines = Array.from({ length: 100 }, (_, n) => `${worker}\t${n}\n`)
  await pipeline(Readable.from(lines), client.query(copy.from('COPY copied FROM STDIN')))
  const mine = `SELECT * FROM copied WHERE worker = ${worker} ORDER BY n`
  assert.equal(await text(client.query(copy.to(`COPY (${mine}) TO STDOUT`))), lines.join(''))

  // This cursor is a portal outside any transaction, held open by Flush.
  const cursor = client.query(new Cursor(mine))
  for (const expected of [60, 40]) assert.equal((await cursor.read(60)).length, expected)
  await cursor.close()
  client.release()
}

await Promise.all([0, 1, 2, 3, 4, 5].map(work))

const client = await pool.connect()
await client.query('LISTEN news')
const heard = once(client, 'notification')
await pool.query("SELECT pg_notify('news', $1)", [note])
assert.equal((await heard)[0].payload, note)

const nap = client.query(new pg.Query('SELECT pg_sleep(600)'))
const failed = once(nap, 'error')
while (!(await pool.query('SELECT napping()')).rows[0].napping) await sleep(20)
new pg.Client({ connectionString }).cancel(client, nap)
assert.equal((await failed)[0].code, '57014')
assert.equal((await client.query('SELECT 1')).rowCount, 1)

client.release()
await pool.end()
