import java.io.StringReader;
import java.io.StringWriter;
import java.sql.*;
import java.util.concurrent.*;
import java.util.stream.*;
import org.postgresql.PGConnection;

/** The workload with JDBC, which moves to a named statement and binary results on the fifth use. */
public class Workload {
    static final String NOTE = "it's \u00fc";
    static String url;

    interface Action {
        void run() throws Exception;
    }

    static Connection connect() throws SQLException {
        return DriverManager.getConnection(url, "app", "pw");
    }

    static void check(boolean holds, String what) {
        if (!holds) throw new AssertionError(what);
    }

    static void expect(String code, Action action) throws Exception {
        try {
            action.run();
        } catch (SQLException e) {
            if (code.equals(e.getSQLState())) return;
            throw e;
        }
        throw new AssertionError("no error " + code);
    }

    static PreparedStatement bind(PreparedStatement statement, Object... values) throws SQLException {
        for (int i = 0; i < values.length; i++) statement.setObject(i + 1, values[i]);
        return statement;
    }

    static void work(int worker) throws Exception {
        try (var conn = connect()) {
            conn.createStatement().execute("SET app.tenant = '" + worker + "'");
            conn.setClientInfo("ApplicationName", "worker " + worker);
            var probe = conn.prepareStatement(
                "SELECT current_setting('app.tenant')::int, count(*), current_setting('application_name') FROM ledger WHERE worker = ?");
            var insert = conn.prepareStatement("INSERT INTO ledger (worker, n, note) VALUES (?, ?, ?)");
            for (int n = 0; n < 10; n++) {
                var row = bind(probe, worker).executeQuery();
                check(row.next() && row.getInt(1) == worker && row.getInt(2) == n, "tenant and count");
                check(row.getString(3).equals("worker " + worker), "application name");

                conn.setAutoCommit(false);
                var savepoint = conn.setSavepoint();
                expect("22012", () -> conn.createStatement().execute("SELECT 1/0"));
                conn.rollback(savepoint);
                bind(insert, worker, n, NOTE).executeUpdate();
                conn.commit();
                bind(insert, worker, -1, "undone").addBatch();
                bind(insert, worker, n, "duplicate").addBatch();
                expect("23505", insert::executeBatch);
                conn.rollback();
                conn.setAutoCommit(true);
            }
            copyAndStream(conn, worker);
        }
    }

    static void copyAndStream(Connection conn, int worker) throws Exception {
        var copy = conn.unwrap(PGConnection.class).getCopyAPI();
        var lines = IntStream.range(0, 100).mapToObj(n -> worker + "\t" + n + "\n").collect(Collectors.joining());
        var mine = "SELECT * FROM copied WHERE worker = " + worker + " ORDER BY n";
        copy.copyIn("COPY copied FROM STDIN", new StringReader(lines));
        var out = new StringWriter();
        copy.copyOut("COPY (" + mine + ") TO STDOUT", out);
        check(out.toString().equals(lines), "copied rows");

        conn.setTransactionIsolation(Connection.TRANSACTION_REPEATABLE_READ);
        conn.setAutoCommit(false);
        var streamed = conn.prepareStatement(mine);
        streamed.setFetchSize(30);
        int count = 0;
        for (var rows = streamed.executeQuery(); rows.next(); ) count++;
        conn.commit();
        check(count == 100, "streamed rows");
        check(conn.getTransactionIsolation() == Connection.TRANSACTION_REPEATABLE_READ, "isolation level");
        check(conn.getMetaData().getColumns(null, "public", "copied", "n").next(), "metadata");
        conn.commit();
    }

    static void listenAndCancel(ExecutorService threads) throws Exception {
        try (var conn = connect(); var other = connect()) {
            conn.createStatement().execute("LISTEN news");
            bind(other.prepareStatement("SELECT pg_notify('news', ?)"), NOTE).execute();
            check(conn.unwrap(PGConnection.class).getNotifications(0)[0].getParameter().equals(NOTE), "notification");

            var statement = conn.createStatement();
            var nap = start(threads, () -> expect("57014", () -> statement.execute("SELECT pg_sleep(600)")));
            while (!other.createStatement().executeQuery("SELECT WHERE napping()").next()) Thread.sleep(20);
            statement.cancel();
            nap.get();
            check(conn.isValid(0), "valid after a cancel");
        }
    }

    static Future<?> start(ExecutorService threads, Action action) {
        return threads.submit(() -> {
            action.run();
            return null;
        });
    }

    public static void main(String[] args) throws Exception {
        url = args[0];
        var threads = Executors.newCachedThreadPool();
        try {
            for (var worker : IntStream.range(0, 6).mapToObj(n -> start(threads, () -> work(n))).toList()) worker.get();
            listenAndCancel(threads);
        } finally {
            threads.shutdown();
        }
    }
}
