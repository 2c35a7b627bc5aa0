package node

import (
	"context"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

func startNode(t *testing.T) *node {
	t.Helper()
	c, err := config.ForUpstream(localpg.Shared(t).URL("", "postgres"), map[string]any{"state_dir": t.TempDir()})
	if err != nil {
		t.Fatal(err)
	}
	c.Listen, c.Admin.Listen = []string{"127.0.0.1:0"}, "127.0.0.1:0"
	n, err := newNode(t.Context(), Options{Config: c, Log: zerolog.Nop()})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(n.release)
	if err := n.start(t.Context()); err != nil {
		t.Fatal(err)
	}
	return n
}

func TestAFailedProjectIsReplaced(t *testing.T) {
	n := startNode(t)
	defer n.shutDown()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	failed := n.directory.Load().projects["postgres"]
	n.system.Root.Stop(failed.PID()) // as its supervisor does after a panic
	for n.directory.Load().projects["postgres"] == failed && ctx.Err() == nil {
		time.Sleep(10 * time.Millisecond)
	}
	target, err := login.ParseURL("postgres://" + n.directory.Load().listen[0] + "?sslmode=require")
	if err != nil {
		t.Fatal(err)
	}
	server, err := login.Dial(ctx, target, target.Hosts[0], login.Credential{User: "app", Password: "pw"}, nil)
	if err != nil {
		t.Fatal(err)
	}
	defer server.Close()
	if _, err := server.Query(ctx, "SELECT 1"); err != nil {
		t.Error(err)
	}
}

func TestAFailedNodeEndsTheProcess(t *testing.T) {
	n := startNode(t)
	defer n.stopAdmin()
	n.closeListeners(false)
	n.actor.Stop()
	if err := n.steer(t.Context()); err == nil {
		t.Error("it would have exited as if it had been told to")
	}
}
