// The workload with Postgres.js, which prepares and pipelines by itself.
import assert from 'node:assert/strict'
import { Readable } from 'node:stream'
import { text } from 'node:stream/consumers'
import { pipeline } from 'node:stream/promises'
import { setTimeout as sleep } from 'node:timers/promises'
import postgres from 'postgres'

const url = process.argv[2]
const note = "it's ü"

async function work(worker) {
  const sql = postgres(url, { max: 1 }) // one session, so that its setting lasts
  const insert = (on, n, note) => on`INSERT INTO ledger (worker, n, note) VALUES (${worker}, ${n}, ${note})`
  const probe = () => sql`SELECT current_setting('app.tenant')::int, count(*)::int FROM ledger WHERE worker = ${worker}`.values()

  await sql`SELECT set_config('app.tenant', ${String(worker)}, false)`
  for (let n = 0; n < 10; n++) {
    for (const [row] of await Promise.all([probe(), probe(), probe()])) assert.deepEqual(row, [worker, n])
    await sql.begin(async tx => {
      await assert.rejects(tx.savepoint(inner => inner`SELECT 1 / ${0}::int`), { code: '22012' })
      await insert(tx, n, note)
    })
    await assert.rejects(sql.begin(tx => [insert(tx, -1, 'undone'), insert(tx, n, 'duplicate')]), { code: '23505' })
  }

  const lines = Array.from({ length: 100 }, (_, n) => `${worker}\t${n}\n`)
  await pipeline(Readable.from(lines), await sql`COPY copied FROM STDIN`.writable())
  const out = await sql.unsafe(`COPY (SELECT * FROM copied WHERE worker = ${worker} ORDER BY n) TO STDOUT`).readable()
  assert.equal(await text(out), lines.join(''))

  const pieces = []
  for await (const rows of sql`SELECT n FROM copied WHERE worker = ${worker}`.cursor(60)) pieces.push(rows.length)
  assert.deepEqual(pieces, [60, 40])
  await sql.end()
}

await Promise.all([0, 1, 2, 3, 4, 5].map(work))

const sql = postgres(url)
let hear
const heard = new Promise(resolve => (hear = resolve))
await sql.listen('news', hear)
await sql.notify('news', note)
assert.equal(await heard, note)

const nap = sql`SELECT pg_sleep(600)`.execute()
const cancelled = assert.rejects(nap, { code: '57014' })
while (!(await sql`SELECT napping()`)[0].napping) await sleep(20)
nap.cancel()
await cancelled
assert.equal((await sql`SELECT 1`).count, 1)
await sql.end()
