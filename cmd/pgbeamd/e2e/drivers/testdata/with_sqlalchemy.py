"""The workload with SQLAlchemy's ORM on its default driver, with reflection of the schema."""

import io
import select as sockets
import sys
import time
from concurrent.futures import ThreadPoolExecutor

from sqlalchemy import MetaData, Table, create_engine, exc, func, select, text
from sqlalchemy.orm import Session, declarative_base

NOTE = "it's ü"
engine = create_engine(sys.argv[1], future=True)


class Entry(declarative_base()):
    __table__ = Table("ledger", MetaData(), autoload_with=engine)


def expect(code, action):
    try:
        action()
    except exc.DBAPIError as error:
        assert error.orig.pgcode == code, error
        return
    raise AssertionError(f"no error {code}")


def divide_at_savepoint(session):
    with session.begin_nested():
        session.execute(text("SELECT 1 / :zero"), {"zero": 0})


def work(worker):
    with engine.connect() as conn, Session(conn, future=True) as session:
        session.execute(select(func.set_config("app.tenant", str(worker), False)))
        session.commit()
        for n in range(10):
            probe = select(func.current_setting("app.tenant"), func.count()).where(Entry.worker == worker)
            assert session.execute(probe).one() == (str(worker), n)
            expect("22012", lambda: divide_at_savepoint(session))
            session.add(Entry(worker=worker, n=n, note=NOTE))
            session.commit()
            session.add(Entry(worker=worker, n=-1, note="undone"))
            session.flush()
            session.rollback()

        cursor = session.connection().connection.cursor()
        cursor.copy_expert("COPY copied FROM STDIN", io.StringIO("".join(f"{worker}\t{n}\n" for n in range(100))))
        session.commit()
        streamed = text("SELECT n FROM copied WHERE worker = :worker").execution_options(stream_results=True)
        assert len(session.execute(streamed, {"worker": worker}).all()) == 100


with ThreadPoolExecutor(6) as threads:
    list(threads.map(work, range(6)))

    conn, other = (engine.connect().execution_options(isolation_level="AUTOCOMMIT") for _ in range(2))
    driver = conn.connection.dbapi_connection
    conn.execute(text("LISTEN news"))
    other.execute(select(func.pg_notify("news", NOTE)))
    while not driver.notifies:
        sockets.select([driver], [], [])
        driver.poll()
    assert driver.notifies[0].payload == NOTE

    nap = threads.submit(conn.execute, select(func.pg_sleep(600)))
    while not other.scalar(select(func.napping())):
        time.sleep(0.02)
    driver.cancel()
    expect("57014", nap.result)
    assert conn.scalar(select(1)) == 1
