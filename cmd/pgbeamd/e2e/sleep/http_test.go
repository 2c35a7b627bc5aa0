package sleep_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

func TestHTTPDriver(t *testing.T) {
	s := newSleeper(t).halted()
	var broken atomic.Bool
	var work sync.WaitGroup
	// Like most control planes, it answers first and acts afterwards.
	control := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		act := map[string]func() error{
			"/start": func() error { return s.pg.Start(t.Context()) },
			"/stop":  func() error { return s.pg.Stop(t.Context()) },
		}[r.URL.Path]
		if broken.Load() || r.Method != http.MethodPost || r.Header.Get("Authorization") != "Bearer private" {
			http.Error(w, "private", http.StatusForbidden)
			return
		}
		work.Go(func() {
			if err := act(); err != nil {
				t.Errorf("%s: %v", r.URL.Path, err)
			}
		})
		w.WriteHeader(http.StatusAccepted)
	}))
	defer control.Close()
	defer work.Wait()
	s.serve(fmt.Sprintf(`
wake.driver = "http"
wake.start_url = "%[1]s/start?key=private"
wake.stop_url = "%[1]s/stop?key=private"
wake.headers = { Authorization = "Bearer private" }`, control.URL))

	broken.Store(true)
	wantWakeError(t, s.visit(), "start_url answered 403 Forbidden")
	broken.Store(false)
	c := s.client()
	c.Exec(t, "SELECT 1")
	work.Wait()

	s.order("sleep")
	if _, err := rig.Dial(s.pg.Addr(), s.id); err == nil {
		t.Error("it counts as sleeping while it still accepts logins")
	}
	work.Wait()
	c.Exec(t, "SELECT 1")
	work.Wait()

	s.order("sleep")
	control.Close()
	_, err := c.Query("SELECT 1")
	wantWakeError(t, err, "start_url did not answer")
	if strings.Contains(err.Error()+s.Log(), "private") {
		t.Error("a secret reached the client or the log")
	}
}
