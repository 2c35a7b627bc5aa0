package connect

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localca"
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

func TestStartupSettingsAreJudgedAsByPostgreSQL(t *testing.T) {
	t.Parallel()
	s := rig.Serve(t, "")
	s.Client(t) // so that the password is trusted, and no login upstream is due anyway
	for _, parameter := range []string{
		"options=-c work_mem=lots", "options=-c no_such=1", "options=-c work_mem", "options=stray", "TimeZone=Nowhere/Land",
		"options=-c shared_buffers=1GB", "options=--work-mem=7MB -S 8000", `options=-c search_path=a,\ b`, "replication=maybe",
		"work_mem=lots", "no_such_setting=1", "options=-c database=postgres", "options=-c replication=true", "role=postgres",
		"datestyle=german", "application_name=né", "application_name=" + strings.Repeat("x", 70),
	} {
		outcome := func(addr string) string {
			c, err := rig.Dial(addr, s.Database, parameter)
			if err != nil {
				return rig.Code(err)
			}
			defer c.Close()
			return fmt.Sprint(c.Status) + c.Value(t, "SELECT current_setting('work_mem') || current_setting('search_path')")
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
