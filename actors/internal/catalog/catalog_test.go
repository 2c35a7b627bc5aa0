package catalog_test

import (
	"fmt"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/actors/internal/catalog"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
	"github.com/pgbeamd/pgbeamd/wire/login"
	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

const (
	smallSchema = "CREATE TABLE t (id int); CREATE VIEW v AS SELECT 1::float AS n"
	spoilView   = "CREATE OR REPLACE VIEW v AS SELECT random() AS n"
	backends    = "FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'pgbeamd catalog'"
)

var noRecheck = catalog.Options{Recheck: time.Hour}

func TestKnownNamesNeedNoConnection(t *testing.T) {
	h := start(t, localpg.Shared(t), noRecheck, smallSchema)
	h.verdict("SELECT count(*) FROM t, v")
	h.eventually("the idle connection to close", func() bool { return h.pg.Value(t, h.database, "SELECT count(*) "+backends) == "0" })
	h.pg.SQL(t, "postgres", "ALTER DATABASE "+h.database+" ALLOW_CONNECTIONS false")
	if v := h.verdict("SELECT count(id) FROM t"); v.Uncacheable != "" {
		t.Errorf("a new shape of known names: %+v", v)
	}
	v := h.ask("TABLE unheard_of")
	if !v.Doubt || v.ChangesCatalog || !v.WritesAnything || v.ReadOnly || v.Uncacheable == "" || v.Effects&sqlscan.Sets == 0 || v.Effects&sqlscan.Opaque != 0 {
		t.Errorf("a failed look-up: %+v", v)
	}
	if h.Lookup(scan("TABLE unheard_of").Shape) != nil {
		t.Error("doubt was kept")
	}
}

func TestLocksOnUserTablesDoNotDelayIt(t *testing.T) {
	h := start(t, localpg.Shared(t), noRecheck, schema)
	h.column(h.client(), "BEGIN; LOCK t, u, plain, stacked, secured, numbered, tree, audited")
	if v := h.verdict("INSERT INTO numbered SELECT FROM stacked, secured, tree, audited"); v.WritesAnything {
		t.Errorf("%+v", v)
	}
}

func TestForget(t *testing.T) {
	h := start(t, localpg.Shared(t), noRecheck, smallSchema)
	h.verdict("TABLE v")
	epoch := h.Epoch()
	h.pg.SQL(t, h.database, spoilView)
	h.Forget()
	if v := h.verdict("TABLE v"); v.Uncacheable != "volatile" || h.Epoch() == epoch {
		t.Errorf("epoch %d after %d: %+v", h.Epoch(), epoch, v)
	}
}

func TestForgetOutdatesLookUpsUnderWay(t *testing.T) {
	h := start(t, localpg.Shared(t), noRecheck, smallSchema)
	client, s := h.client(), scan("TABLE v")
	for i := range 40 {
		h.Resolve(s, h.account, h.self)
		h.column(client, []string{spoilView, "CREATE OR REPLACE VIEW v AS SELECT 1::float AS n"}[i%2])
		h.Forget()
		h.next()
		if v := h.Lookup(s.Shape); v != nil && (v.Uncacheable == "") != (i%2 == 1) {
			t.Fatalf("round %d kept a verdict from before the change", i)
		}
		h.Forget()
	}
}

func TestChangesBehindOurBackAreFound(t *testing.T) {
	var changes atomic.Int32
	o := catalog.Options{Recheck: time.Millisecond, OnChange: func() { changes.Add(1) }}
	h := start(t, localpg.Shared(t), o, smallSchema)
	h.verdict("TABLE v")
	const lastQuery = "SELECT max(query_start) " + backends
	first := h.pg.Value(t, h.database, lastQuery)
	h.eventually("a recheck", func() bool {
		h.verdict("TABLE v")
		return h.pg.Value(t, h.database, lastQuery) != first
	})
	if changes.Load() != 0 {
		t.Fatal("a change was reported before there was one")
	}
	h.pg.SQL(t, h.database, spoilView)
	h.eventually("the new verdict", func() bool { return h.verdict("TABLE v").Uncacheable == "volatile" && changes.Load() == 1 })
}

func TestNamesThatDoNotExistYet(t *testing.T) {
	h := start(t, localpg.Shared(t), noRecheck)
	client := h.client()
	h.column(client, "BEGIN; CREATE TABLE t (id int); CREATE FUNCTION f() RETURNS int STABLE LANGUAGE sql AS 'SELECT 1'")
	for _, sql := range []string{"TABLE t", "SELECT f()", "DELETE FROM t"} {
		if v := h.verdict(sql); v.Uncacheable == "" || v.ReadOnly || v.WritesAnything == (sql == "TABLE t") {
			t.Errorf("before the commit, %s: %+v", sql, v)
		}
	}
	h.column(client, "COMMIT")
	for _, sql := range []string{"TABLE t", "SELECT f()"} {
		if v := h.verdict(sql); v.Uncacheable != "" || !v.StandbySafe {
			t.Errorf("after the commit, %s: %+v", sql, v)
		}
	}
	h.eventually("a name that stays missing to cost no more look-ups", func() bool {
		return h.verdict("TABLE never") == h.Lookup(scan("TABLE never").Shape)
	})
	if v := h.verdict("TABLE \"\xff\""); v.Uncacheable != "unknown" {
		t.Errorf("a name in another encoding: %+v", v)
	}
}

func TestTemporaryTablesOfOthers(t *testing.T) {
	h := start(t, localpg.Shared(t), noRecheck, smallSchema)
	h.column(h.client(), "CREATE TEMP TABLE t (id int); CREATE TEMP TABLE mine (id int)")
	if v := h.verdict("TABLE t"); v.Uncacheable != "" || !v.StandbySafe {
		t.Errorf("a shadowed table: %+v", v)
	}
	if v := h.verdict("TABLE mine"); v.Uncacheable != "temporary" || v.ReadOnly {
		t.Errorf("a temporary table: %+v", v)
	}
}

func TestSettingsOfTheDatabaseDoNotMatter(t *testing.T) {
	pg := localpg.Shared(t)
	h := start(t, pg, noRecheck, smallSchema, "CREATE TABLE public.pg_class ()", `CREATE TABLE "a\" ()`)
	for _, setting := range []string{"search_path = public, pg_catalog", "standard_conforming_strings = off", "default_transaction_isolation = serializable"} {
		pg.SQL(t, "postgres", "ALTER DATABASE "+h.database+" SET "+setting)
	}
	if v := h.verdict(`TABLE "a\"`); !slices.Equal(v.Reads, []uint64{sqlscan.TableID(`a\`)}) || v.Uncacheable != "" {
		t.Errorf("%+v", v)
	}
}

func TestEveryRequestIsAnsweredOnce(t *testing.T) {
	h := start(t, localpg.Shared(t), noRecheck, smallSchema)
	stranger := account.New("other", h.database, login.Credential{User: "other", Password: "wrong"})
	waiting := map[uint64]bool{}
	for i := range 300 {
		s := scan(fmt.Sprintf("SELECT t.c%d FROM t", i))
		waiting[s.Shape] = true
		h.Resolve(s, []*account.Account{stranger, h.account}[i%2], h.self)
		switch {
		case i == 250:
			for len(waiting) > 50 {
				delete(waiting, h.next().Shape)
			}
			h.Stop()
		case i%7 == 0:
			h.Forget()
		}
	}
	for len(waiting) > 0 {
		shape := h.next().Shape
		if !waiting[shape] {
			t.Fatal("a second answer")
		}
		delete(waiting, shape)
	}
}

func TestALostConnectionIsReplaced(t *testing.T) {
	h := start(t, localpg.Shared(t), noRecheck, smallSchema)
	h.verdict("TABLE t")
	h.pg.SQL(t, h.database, "SELECT pg_terminate_backend(pid) "+backends)
	if v := h.verdict("TABLE v"); v.Uncacheable != "" {
		t.Errorf("%+v", v)
	}
}

func TestKnownShapesDoNotAllocate(t *testing.T) {
	h := start(t, localpg.Shared(t), noRecheck, smallSchema)
	h.verdict("TABLE t")
	s := scan("TABLE t")
	if n := testing.AllocsPerRun(1000, func() { h.Lookup(s.Shape); catalog.Evident(&s.Summary) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}
