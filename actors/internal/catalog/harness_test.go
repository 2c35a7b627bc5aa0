package catalog_test

import (
	"testing"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/rs/zerolog"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/actors/internal/catalog"
	"github.com/pgbeamd/pgbeamd/actors/internal/events"
	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/actors/internal/upstream"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
	"github.com/pgbeamd/pgbeamd/wire/login"
	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

const patience = time.Minute

// harness is a catalog over a fresh database.
type harness struct {
	*catalog.Catalog
	t        *testing.T
	pg       *localpg.Cluster
	database string
	upstream *upstream.Upstream
	account  *account.Account
	self     mailbox.Ref
	answers  chan *catalog.Resolved
}

func start(t *testing.T, pg *localpg.Cluster, o catalog.Options, setup ...string) *harness {
	t.Helper()
	h := &harness{t: t, pg: pg, database: pg.Database(t, setup...), answers: make(chan *catalog.Resolved, 1000)}
	target, err := login.ParseURL(pg.URL("", h.database))
	if err != nil {
		t.Fatal(err)
	}
	log := zerolog.Nop()
	system := mailbox.NewSystem(log)
	o.Database, o.Config, o.Log = h.database, config.NewProject("test", target), log
	h.upstream = upstream.Spawn(system.Root, upstream.Options{Config: o.Config, Events: events.New(log), Log: log})
	o.Upstream = h.upstream
	h.Catalog = catalog.Spawn(system.Root, o)
	h.account = account.New("app", h.database, login.Credential{User: "app", Password: "pw"})
	h.self = mailbox.To(system, system.Root.Spawn(actor.PropsFromFunc(func(ctx actor.Context) {
		if answer, ok := ctx.Message().(*catalog.Resolved); ok {
			h.answers <- answer
		}
	})))
	t.Cleanup(func() {
		h.Stop()
		h.upstream.Stop()
		h.self.Stop()
	})
	return h
}

func scan(sql string) *sqlscan.Scan {
	var s sqlscan.Scan
	s.Read([]byte(sql), sqlscan.Dialect{})
	return &s
}

// ask does what a session does.
func (h *harness) ask(sql string) *catalog.Verdict {
	h.t.Helper()
	s := scan(sql)
	if s.Traits&sqlscan.NeedsCatalog == 0 {
		return catalog.Evident(&s.Summary)
	}
	if v := h.Lookup(s.Shape); v != nil {
		return v
	}
	h.Resolve(s, h.account, h.self)
	return h.next().Verdict
}

func (h *harness) next() *catalog.Resolved {
	h.t.Helper()
	select {
	case answer := <-h.answers:
		return answer
	case <-time.After(patience):
		h.t.Fatal("no answer")
		return nil
	}
}

// verdict asks until there is no doubt, which a slow machine can cause.
func (h *harness) verdict(sql string) (v *catalog.Verdict) {
	h.t.Helper()
	h.eventually("a verdict on "+sql, func() bool {
		v = h.ask(sql)
		return !v.Doubt
	})
	return v
}

func (h *harness) eventually(what string, condition func() bool) {
	h.t.Helper()
	for deadline := time.Now().Add(patience); !condition(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			h.t.Fatal("timed out waiting for " + what)
		}
	}
}

// client opens a connection of the application's own.
func (h *harness) client() *login.Server {
	h.t.Helper()
	server, err := h.upstream.Connect(h.t.Context(), h.account.Credential(), map[string]string{"database": h.database}, true)
	if err != nil {
		h.t.Fatal(err)
	}
	h.t.Cleanup(func() { _ = server.Close() })
	return server
}

// column runs sql and returns the first column.
func (h *harness) column(server *login.Server, sql string) (values []string) {
	h.t.Helper()
	rows, err := server.Query(h.t.Context(), sql)
	if err != nil {
		h.t.Fatalf("%s: %v", sql, err)
	}
	for _, row := range rows {
		values = append(values, string(append(row, nil)[0]))
	}
	return values
}
