package rig

import (
	"errors"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

func TestClientAgainstPostgres(t *testing.T) {
	c := Connect(t, localpg.Shared(t).Addr(), "postgres", `options=-c search_path=a,\ b`)
	if got := c.Value(t, "SHOW search_path"); got != "a, b" {
		t.Errorf("search_path = %q", got)
	}
	reply, err := c.Do(`P s "SELECT $1 + 1, $2 IS NULL" 23 25 | B - s 6 '' | E - | S | run "SELECT $1::text IS NULL" NULL | S`)
	Must(t, err)
	if got := slices.Concat(reply.Rows()...); !slices.Equal(got, []string{"7", "f", "t"}) {
		t.Errorf("rows = %q", got)
	}
	Must(t, c.Send(`Q "DO $$BEGIN RAISE NOTICE 'running'; PERFORM pg_sleep(600); END$$"`))
	_, err = c.Read('N', 1)
	Must(t, err)
	Must(t, c.Cancel())
	reply, err = c.Read('Z', 1)
	Must(t, err)
	_ = WantCode(t, reply.Err(), "57014")
}

func TestProxyFaults(t *testing.T) {
	proxy := NewProxy(t, localpg.Shared(t).Addr())
	c := Connect(t, proxy.Addr, "postgres")

	proxy.BlackHole()
	c.Timeout = 50 * time.Millisecond
	if _, err := c.Query("SELECT 1"); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("through a black hole: %v", err)
	}
	proxy.Heal(t)
	c.Timeout = Patience
	_, err := c.Read('Z', 1)
	Must(t, err)

	proxy.Refuse()
	if _, err := c.Query("SELECT 1"); err == nil {
		t.Fatal("a cut connection answered")
	}
	if _, err := Dial(proxy.Addr, "postgres"); err == nil {
		t.Fatal("a connection was not refused")
	}
	proxy.Heal(t)
	Connect(t, proxy.Addr, "postgres").Exec(t, "SELECT 1")
}

func TestRedisStartsAgain(t *testing.T) {
	redis := StartRedis(t)
	redis.Kill(t)
	redis.Start(t)
	redis.AwaitLog(t, "Ready to accept connections")
}

func FuzzQuotedWordsSurvive(f *testing.F) {
	f.Add(`it's "a" \ b`, "")
	f.Fuzz(func(t *testing.T, a, b string) {
		words, err := Words(Quote(a) + " " + Quote(b))
		if err != nil || !slices.Equal(words, []string{a, b}) {
			t.Fatalf("got %q, %v", words, err)
		}
	})
}
