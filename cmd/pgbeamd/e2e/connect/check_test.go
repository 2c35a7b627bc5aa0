package connect

import (
	"strings"
	"testing"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

func TestCheck(t *testing.T) {
	t.Parallel()
	pg, trusting := localpg.Shared(t), localpg.Private(t, localpg.Options{HBA: []string{"host all all 127.0.0.1/32 trust"}})
	good, dead := pg.URL("", "postgres"), localpg.URL(rig.FreeAddr(t), "", "postgres")
	for _, c := range []struct {
		upstream, settings, want string
		fails                    bool
	}{
		{good, "", "answers", false},
		{trusting.URL("", "postgres"), "", "accepts any password", false},
		{dead, "", "connection refused", true},
		{dead, "wake = {driver = \"command\", start = [\"true\"], stop = [\"true\"]}", "may be asleep", false},
		{"postgres://" + pg.Addr() + "/postgres", "", "sslmode=disable", true},
		{good, "pool_sise = 1", "pool_size", true},
		{good, "service_user = \"app\"\nservice_password = \"s3cr3t\"", "refuses service_user", true},
		{good, "service_user = \"app\"\nservice_password = \"pw\"\nauth = \"scram\"", "pg_shadow", true},
		{good, "service_user = \"app\"\nservice_password = \"pw\"\nreplicas = [\"" + trusting.URL("", "postgres") + "\"]", "is not a standby", false},
	} {
		file := rig.Prepare(t, rig.Project("shop", c.upstream, c.settings)).ConfigFile
		out, err := rig.Try(t, rig.Binary(t), "check", "--config", file)
		contains(t, c.upstream+" "+c.settings, out, c.want)
		if (err != nil) != c.fails || strings.Contains(out, "s3cr3t") || c.want == "answers" && strings.Contains(out, "warning") {
			t.Errorf("%+v: %v\n%s", c, err, out)
		}
	}
}
