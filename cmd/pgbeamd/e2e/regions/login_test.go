package regions_test

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

func inBothAuthModes(t *testing.T, test func(t *testing.T, auth string)) {
	t.Run("password", func(t *testing.T) { test(t, "") })
	t.Run("scram", func(t *testing.T) { test(t, scram) })
}

func TestHomeJudgesLogins(t *testing.T) {
	inBothAuthModes(t, func(t *testing.T, auth string) {
		w := newWorld(t)
		_, edge := w.two(auth)
		c := edge.client("application_name=shop", "options=-c work_mem=7MB")
		if got := c.Value(t, "SELECT current_user || current_setting('application_name') || current_setting('work_mem')"); got != "appshop7MB" {
			t.Errorf("the session is %q", got)
		}
		for parameter, code := range map[string]string{"password=wrong": "28P01", "user=nobody": "28P01", "work_mem=x": "22023"} {
			_, err := rig.Dial(edge.Addr, w.id, parameter)
			rig.WantCode(t, err, code)
		}
		edge.wantNeverConnected()
	})
}

// A stopped home node answers nothing, and there is no hit once the edge has given it up.
// On a busy machine that may come first, so there are several tries.
func TestAWarmLoginAndAHitNeedNoOtherNode(t *testing.T) {
	inBothAuthModes(t, func(t *testing.T, auth string) {
		w := newWorld(t)
		home, edge := w.two(auth + caching)
		rig.Eventually(t, "a hit while the home node is stopped", func() bool {
			edge.reader().awaitHit("a")
			home.Signal(t, syscall.SIGSTOP)
			defer home.Signal(t, syscall.SIGCONT)
			_, outcome := edge.reader().read()
			return strings.HasPrefix(outcome, "hit")
		})
	})
}

func TestAChangedPasswordReachesAnEdge(t *testing.T) {
	inBothAuthModes(t, func(t *testing.T, auth string) {
		w := privateWorld(t)
		home, edge := w.two(auth)
		early := edge.client()
		w.direct("ALTER ROLE app PASSWORD 'new'")
		_ = edge.visitFrom("127.0.0.1", "new") // with SCRAM, this is how the edge finds out
		rig.Must(t, edge.visitFrom("127.0.0.1", "new"))
		rig.WantCode(t, edge.visit(), "28P01")
		early.Exec(t, read)

		w.direct("ALTER ROLE app PASSWORD 'newer'")
		home.order("reconnect")
		rig.Eventually(t, "the edge to forget the password", func() bool {
			_, err := rig.Dial(edge.Addr, w.id, "password=new")
			return rig.Code(err) == "28P01"
		})
	})
}

func TestHomesAllowlistAppliesToTheRealAddress(t *testing.T) {
	inBothAuthModes(t, func(t *testing.T, auth string) {
		w := newWorld(t)
		allow := func(address string) string {
			return fmt.Sprintf("%s%sallowed_cidrs = [\"%s/32\"]", auth, caching, address)
		}
		home, edge := w.add("home", homeRegion, allow("127.0.0.7")), w.add("eu", "eu", auth+caching)
		refused := func(address string) bool {
			err := edge.visitFrom(address, "pw")
			return err != nil && strings.Contains(err.Error(), "allowlist")
		}
		if !refused("127.0.0.8") {
			t.Error("a first login came in from outside the list")
		}
		rig.Must(t, edge.visitFrom("127.0.0.7", "pw"))
		rig.Must(t, edge.visitFrom("127.0.0.7", "pw"))
		if !refused("127.0.0.8") {
			t.Error("a warm login came in from outside the list")
		}
		home.reload(allow("127.0.0.8"))
		rig.Must(t, edge.visitFrom("127.0.0.8", "pw"))
		rig.Eventually(t, "the old address to be refused", func() bool { return refused("127.0.0.7") })
	})
}

func TestHomesClientLimitCountsEveryRegion(t *testing.T) {
	w := newWorld(t)
	home, edge := w.add("home", homeRegion, "max_clients = 2"), w.add("eu", "eu", "")
	first, second := edge.client(), edge.client()
	home.client()
	first.Exec(t, read)
	reply, _ := second.Query(read)
	rig.WantCode(t, reply.Err(), "53300")
	first.Close()
	rig.Eventually(t, "a place to come free", func() bool { return edge.visit() == nil })
	edge.wantNeverConnected()
}

func TestWrongPasswordsAtAnEdgeCountAtHome(t *testing.T) {
	home, edge := newWorld(t).two("")
	rig.Eventually(t, "home to throttle the address", func() bool {
		_ = edge.visitFrom("192.0.2.1", "wrong")
		return rig.Code(home.visitFrom("192.0.2.1", "pw")) == "08004"
	})
	rig.Must(t, edge.visit())
}
