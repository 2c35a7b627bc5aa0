"""The workload with psycopg 3, which prepares a query on its fifth use."""

import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psycopg
from psycopg import errors

INSERT = "INSERT INTO ledger (worker, n, note) VALUES (%s, %s, %s)"
PROBE = "SELECT current_setting('app.tenant')::int, count(*) FROM ledger WHERE worker = %s"
NOTE = "it's ü"


def expect(error, action):
    try:
        action()
    except error:
        return
    raise AssertionError(f"no {error.__name__}")


def divide_at_savepoint(conn):
    with conn.transaction():
        conn.execute("SELECT 1 / %s", [0])


def fail_in_pipeline(conn, worker, n):
    with conn.pipeline():
        conn.execute(INSERT, [worker, -1, "undone"])
        conn.execute(INSERT, [worker, n, "duplicate"])


def work(worker):
    with psycopg.connect(sys.argv[1]) as conn:
        conn.execute(f"SET app.tenant = '{worker}'")
        conn.commit()
        for n in range(10):
            assert conn.execute(PROBE, [worker], prepare=True).fetchone() == (worker, n)
            expect(errors.DivisionByZero, lambda: divide_at_savepoint(conn))
            conn.execute(INSERT, [worker, n, NOTE])
            conn.commit()
            expect(errors.UniqueViolation, lambda: fail_in_pipeline(conn, worker, n))
            conn.rollback()  # the driver follows this with DEALLOCATE ALL

        with conn.cursor().copy("COPY copied FROM STDIN") as copy:
            for n in range(100):
                copy.write_row((worker, n))
        conn.commit()
        with conn.cursor().copy(f"COPY (SELECT n FROM copied WHERE worker = {worker}) TO STDOUT") as copy:
            assert len(list(copy.rows())) == 100
        with conn.cursor("named") as cursor:
            cursor.itersize = 30
            assert len(list(cursor.execute("SELECT n FROM copied WHERE worker = %s", [worker]))) == 100
        conn.commit()

        conn.autocommit = True
        with conn.pipeline() as pipeline:
            cursors = []
            for _ in range(12):
                cursors.append(conn.execute(PROBE, [worker]))
                pipeline.sync()
        assert [cursor.fetchone() for cursor in cursors] == [(worker, 10)] * 12


with ThreadPoolExecutor(6) as threads:
    list(threads.map(work, range(6)))

    conn, other = (psycopg.connect(sys.argv[1], autocommit=True) for _ in range(2))
    conn.execute("LISTEN news")
    other.execute("SELECT pg_notify('news', %s)", [NOTE])
    notifications = conn.notifies()
    assert next(notifications).payload == NOTE
    notifications.close()

    nap = threads.submit(conn.execute, "SELECT pg_sleep(600)")
    while not other.execute("SELECT napping()").fetchone()[0]:
        time.sleep(0.02)
    conn.cancel()
    expect(errors.QueryCanceled, nap.result)
    assert conn.execute("SELECT 1").fetchone() == (1,)
