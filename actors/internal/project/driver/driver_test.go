package driver

import (
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/rs/zerolog"

	"github.com/pgbeamd/pgbeamd/actors/config"
)

func starter(args ...string) Driver { return command{&config.Wake{Start: args}, zerolog.Nop()} }

func TestArgumentsMeetNoShell(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a b; $HOME *")
	if err := starter("touch", path).Start(t.Context()); err != nil {
		t.Fatal(err)
	}
	if _, err := os.Stat(path); err != nil {
		t.Error(err)
	}
}

func TestAMissingProgramIsNotNamedToClients(t *testing.T) {
	err := starter(filepath.Join(t.TempDir(), "private")).Start(t.Context())
	if err == nil || err.Error() != "the start command could not be run" {
		t.Errorf("it ended with %v", err)
	}
}

func TestAHungCommandIsKilledWithItsChildren(t *testing.T) {
	fifo := filepath.Join(t.TempDir(), "fifo")
	if err := syscall.Mkfifo(fifo, 0o600); err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	outcome := make(chan error, 1)
	go func() { outcome <- starter("sh", "-c", `sleep 600 > "$0" & wait`, fifo).Start(ctx) }()

	held, err := os.Open(fifo) // returns once the child has it open
	if err != nil {
		t.Fatal(err)
	}
	defer held.Close()
	cancel()
	if _, err := io.ReadAll(held); err != nil { // and this, once the child has gone
		t.Error(err)
	}
	if err := <-outcome; err == nil || !strings.Contains(err.Error(), "did not finish in time") {
		t.Errorf("it ended with %v", err)
	}
}

func TestARedirectIsAFailure(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/start" {
			http.Redirect(w, r, "/sign-in", http.StatusFound)
		}
	}))
	defer server.Close()
	err := webhook{&config.Wake{Method: http.MethodPost, StartURL: server.URL + "/start"}}.Start(t.Context())
	if err == nil || err.Error() != "start_url answered 302 Found" {
		t.Errorf("it ended with %v", err)
	}
}
