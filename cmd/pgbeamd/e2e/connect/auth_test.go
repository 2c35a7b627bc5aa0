package connect

import (
	"strings"
	"testing"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localca"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

func TestEachAuthModeWithEachUpstreamMethod(t *testing.T) {
	t.Parallel()
	pg := withTLS(t, localca.New(t).Issue(t, "db"), "host all hashed 127.0.0.1/32 md5", "host all clear 127.0.0.1/32 password")
	pg.SQL(t, "postgres", `CREATE USER clear PASSWORD 'pw'; SET password_encryption = md5; CREATE USER hashed PASSWORD 'pw'`)
	url := "postgres://" + pg.Addr() + "/" + pg.Database(t) + "?sslmode=require"
	d := rig.Start(t, "log_level = \"trace\"\n"+rig.Project("forward", url, "")+rig.Project("bridge", url, `pool_mode = "bridge"`)+
		rig.Project("scram", url, "auth = \"scram\"\nservice_user = \"postgres\"\nservice_password = \"unasked\""))
	const failed = "password authentication failed"
	for _, c := range []struct{ conninfo, want string }{
		{"dbname=forward", "I am app"},
		{"dbname=forward user=hashed", "I am hashed"},
		{"dbname=forward user=clear", "I am clear"},
		{"dbname=forward password=s3cr3t", failed},
		{"dbname=forward user=other", failed},
		{"dbname=forward user=nobody", failed},
		{"dbname=scram sslmode=disable", "I am app"},
		{"dbname=scram channel_binding=require", "I am app"},
		{"dbname=scram password=s3cr3t", failed},
		{"dbname=scram user=nobody", failed},
		{"dbname=scram user=hashed", failed},
		{"dbname=bridge sslmode=disable", "I am app"},
		{"dbname=bridge channel_binding=disable", "I am app"},
		{"dbname=bridge user=hashed", "I am hashed"},
		{"dbname=bridge user=clear", "I am clear"},
		{"dbname=bridge sslmode=disable password=s3cr3t", failed},
	} {
		contains(t, c.conninfo, psql(t, d.Addr, c.conninfo, "SELECT 'I am ' || current_user"), c.want)
	}
	if strings.Contains(d.Log(), "s3cr3t") {
		t.Error("a password reached the log")
	}
}

func TestANewPasswordWorksAtOnceAndRetiresTheOld(t *testing.T) {
	t.Parallel()
	for user, settings := range map[string]string{
		"forwarded": "",
		"scrammed":  "auth = \"scram\"\nservice_user = \"postgres\"\nservice_password = \"unasked\"",
	} {
		s := rig.Serve(t, settings)
		user = "user=" + user + s.Database
		role := strings.TrimPrefix(user, "user=")
		s.PG.SQL(t, "postgres", "CREATE USER "+role+" PASSWORD 'old'")
		s.Client(t, user, "password=old").Exec(t, "SELECT 1")
		s.PG.SQL(t, "postgres", "ALTER USER "+role+" PASSWORD 'new'")
		s.Client(t, user, "password=new").Exec(t, "SELECT 1")
		_, err := rig.Dial(s.Addr, s.Database, user, "password=old")
		rig.WantCode(t, err, "28P01")
	}
}

func TestWrongPasswordsDoNotOpenTheBreaker(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "")
	for range 30 {
		_, err := rig.Dial(s.Addr, s.Database, "password=wrong")
		rig.WantCode(t, err, "28P01")
	}
	s.Client(t).Exec(t, "SELECT 1")
}

func TestStartupSettingsAreJudgedAsByPostgreSQL(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "")
	for _, parameter := range []string{
		"options=-c work_mem=lots", "options=-c no_such=1", "options=-c work_mem", "options=stray", "TimeZone=Nowhere/Land",
		"options=-c shared_buffers=1GB", "options=--work-mem=7MB -S 8000", `options=-c search_path=a,\ b`, "replication=maybe",
	} {
		outcome := func(addr string) string {
			c, err := rig.Dial(addr, s.Database, parameter)
			if err != nil {
				return rig.Code(err)
			}
			defer c.Close()
			return c.Value(t, "SELECT current_setting('work_mem') || current_setting('search_path')")
		}
		if got, want := outcome(s.Addr), outcome(s.PG.Addr()); got != want {
			t.Errorf("%s: got %s, PostgreSQL gives %s", parameter, got, want)
		}
	}
}

func TestARefusalAfterThePasswordIsShownOnce(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "")
	got := psql(t, s.Addr, "sslmode=prefer options=--work_mem=lots dbname="+s.Database, "SELECT 1")
	if strings.Count(got, "FATAL") != 1 {
		t.Error(got)
	}
}

func TestReplicationConnectionsAreBridged(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "")
	for mode, want := range map[string]string{"database": s.Database, "true": ""} {
		c := s.Client(t, "user=postgres", "replication="+mode)
		if row := c.Exec(t, "IDENTIFY_SYSTEM").Rows()[0]; row[3] != want {
			t.Errorf("replication=%s: %q", mode, row)
		}
	}
}

func TestCancelReachesPooledAndBridgedClients(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"transaction", "bridge"} {
		s := rig.Serve(t, `pool_mode = "`+mode+`"`)
		c := s.Client(t)
		rig.Must(t, c.Send(`Q "SELECT pg_sleep(600)"`))
		awaitSleep(t, s.PG, s.Database)
		rig.Must(t, c.Cancel())
		reply, _ := c.Read('Z', 1)
		rig.WantCode(t, reply.Err(), "57014")
	}
}

func awaitSleep(t *testing.T, pg *localpg.Cluster, database string) {
	t.Helper()
	rig.Eventually(t, "the query to run", func() bool {
		return pg.Value(t, database, "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'") == "1"
	})
}
