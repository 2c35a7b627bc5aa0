package lobby

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestAFullLobbyEvictsOnlyAfterTheGrace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, evicted := New(2, time.Second), 0
		evict := func() { evicted++ }
		leaveFirst, leaveSecond := l.Enter(evict), l.Enter(evict)
		began := time.Now()
		l.Enter(evict)
		if evicted != 1 || time.Since(began) != time.Second {
			t.Fatalf("%d evicted after %s", evicted, time.Since(began))
		}
		leaveFirst()
		leaveSecond()
		if len(l.free) != 1 {
			t.Errorf("%d seats are free, though one guest remains", len(l.free))
		}
	})
}

func TestAGuestThatLeavesMakesRoom(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := New(1, time.Second)
		time.AfterFunc(time.Millisecond, l.Enter(func() { t.Error("evicted within its grace") }))
		began := time.Now()
		l.Enter(nil)
		if waited := time.Since(began); waited != time.Millisecond {
			t.Errorf("waited %s", waited)
		}
	})
}
