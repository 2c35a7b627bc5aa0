"""The workload with asyncpg, which prepares every query and resets a connection that returns to its pool."""

import asyncio
import io
import sys

import asyncpg

INSERT = "INSERT INTO ledger (worker, n, note) VALUES ($1, $2, $3)"
PROBE = "SELECT current_setting('app.tenant')::int, count(*) FROM ledger WHERE worker = $1"
NOTE = "it's ü"


async def expect(error, action):
    try:
        await action
    except error:
        return
    raise AssertionError(f"no {error.__name__}")


async def divide_at_savepoint(conn):
    async with conn.transaction():
        await conn.fetchval("SELECT 1 / $1::int", 0)


async def work(pool, worker):
    async with pool.acquire() as conn:
        await conn.execute(f"SET app.tenant = '{worker}'")
        for n in range(10):
            assert tuple(await conn.fetchrow(PROBE, worker)) == (worker, n)
            async with conn.transaction():
                await expect(asyncpg.DivisionByZeroError, divide_at_savepoint(conn))
                await conn.execute(INSERT, worker, n, NOTE)
            rows = [(worker, -1, "undone"), (worker, n, "duplicate")]
            await expect(asyncpg.UniqueViolationError, conn.executemany(INSERT, rows))

        await conn.copy_records_to_table("copied", records=[(worker, n) for n in range(100)])
        output = io.BytesIO()
        await conn.copy_from_query("SELECT n FROM copied WHERE worker = $1", worker, output=output)
        assert output.getvalue().count(b"\n") == 100
        async with conn.transaction():
            cursor = conn.cursor("SELECT n FROM copied WHERE worker = $1", worker, prefetch=30)
            assert len([row async for row in cursor]) == 100
        # An array of a composite type makes the driver query the catalog.
        assert tuple((await conn.fetchval("SELECT ARRAY[(1, 2)::copied]"))[0]) == (1, 2)


async def survive_migration(conn, other):
    await other.execute("CREATE TABLE growing AS SELECT 1 AS a")
    assert tuple(await conn.fetchrow("SELECT * FROM growing")) == (1,)
    await other.execute("ALTER TABLE growing ADD b int DEFAULT 2")
    # The driver prepares again only if it gets PostgreSQL's exact error.
    assert tuple(await conn.fetchrow("SELECT * FROM growing")) == (1, 2)


async def main():
    async with asyncpg.create_pool(sys.argv[1]) as pool:
        await asyncio.gather(*(work(pool, worker) for worker in range(6)))
        async with pool.acquire() as conn, pool.acquire() as other:
            assert not await conn.fetchval("SELECT current_setting('app.tenant', true)")
            await survive_migration(conn, other)

            heard = asyncio.get_running_loop().create_future()

            def listener(_conn, _pid, _channel, payload):
                heard.set_result(payload)

            await conn.add_listener("news", listener)
            await other.execute("SELECT pg_notify('news', $1)", NOTE)
            assert await heard == NOTE
            await conn.remove_listener("news", listener)

            nap = asyncio.create_task(conn.execute("SELECT pg_sleep(600)"))
            while not await other.fetchval("SELECT napping()"):
                await asyncio.sleep(0.02)
            nap.cancel()
            await expect(asyncio.CancelledError, nap)
            assert await conn.fetchval("SELECT 1") == 1


asyncio.run(main())
