package feed

import (
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"github.com/pgbeamd/pgbeamd/actors/internal/peer"
)

func TestAnOutboxMergesChanges(t *testing.T) {
	o := NewOutbox()
	o.Add(Change{Tables: []uint64{1, 1 + outboxSlots}})
	o.Add(Change{Tables: []uint64{1}, DDL: true})
	<-o.Ready()
	if c := o.Take(); !slices.Equal(c.Tables, []uint64{1, 1 + outboxSlots}) || !c.DDL || c.All || c.Logins {
		t.Errorf("took %+v", c)
	}
	if c := o.Take(); !c.Empty() {
		t.Errorf("took %+v a second time", c)
	}
}

func TestTablesThatDoNotFitBecomeAll(t *testing.T) {
	many := make([]uint64, outboxSlots+1)
	for i := range many {
		many[i] = uint64(i + 1)
	}
	for _, tables := range [][]uint64{many, {0}} {
		o := NewOutbox()
		if o.Add(Change{Tables: tables}); !o.Take().All {
			t.Errorf("some of %d tables were lost", len(tables))
		}
	}
}

// Each writer waits until its table has been taken, so a lost table or signal hangs the test.
func TestNothingIsLostBetweenWritersAndTheSender(t *testing.T) {
	const writers, rounds = 4, 2000
	o, done := NewOutbox(), make(chan struct{})
	var taken [writers]chan struct{}
	var group sync.WaitGroup
	for w := range uint64(writers) {
		taken[w] = make(chan struct{}, 1)
		group.Go(func() {
			random := rand.New(rand.NewPCG(w, 0))
			for range rounds {
				o.Add(Change{Tables: []uint64{(w+1)<<32 | random.Uint64N(3)}}) // they contend for slots
				<-taken[w]
			}
		})
	}
	go func() {
		group.Wait()
		close(done)
	}()
	for seen := 0; ; {
		select {
		case <-o.Ready():
			for _, table := range o.Take().Tables {
				seen++
				taken[table>>32-1] <- struct{}{}
			}
		case <-done:
			if seen != writers*rounds {
				t.Errorf("%d tables were taken", seen)
			}
			return
		}
	}
}

type audience struct {
	*Board
	origin, edge, sibling, elsewhere *reader
}

func newAudience() audience {
	b := NewBoard()
	join := func(database string, edge bool) *reader {
		r := &reader{link: new(peer.Link), edge: edge, outbox: NewOutbox()}
		b.join(database, r)
		return r
	}
	return audience{b, join("shop", true), join("shop", true), join("shop", false), join("blog", true)}
}

func (a audience) wantTold(t *testing.T, when string, want ...*reader) {
	t.Helper()
	for name, r := range map[string]*reader{"origin": a.origin, "edge": a.edge, "sibling": a.sibling, "other database": a.elsewhere} {
		if told := !r.outbox.Take().Empty(); told != slices.Contains(want, r) {
			t.Errorf("%s: the %s was told: %v", when, name, told)
		}
	}
}

func TestWhoIsTold(t *testing.T) {
	a, c := newAudience(), Change{Tables: []uint64{7}}
	a.Committed("shop", c, nil)
	a.wantTold(t, "a commit", a.origin, a.edge, a.sibling)
	a.Heard("shop", c)
	a.wantTold(t, "hearsay", a.origin, a.edge)

	for _, parted := range []bool{true, false} {
		o := &Origin{Board: a.Board, Database: "shop", Edge: a.origin.link}
		o.Committed(c.Tables, false, false)
		a.wantTold(t, "a relayed commit", a.edge, a.sibling)
		if parted {
			o.Parted()
			o.Closed()
			a.wantTold(t, "an orderly end")
		} else {
			o.Closed()
			a.wantTold(t, "an abrupt end", a.origin)
		}
		o.Committed(c.Tables, false, false)
		a.wantTold(t, "a commit after the end", a.origin, a.edge, a.sibling)
	}
}

func TestPublishingAllocatesNothing(t *testing.T) {
	a, c := newAudience(), Change{Tables: []uint64{7, 8}}
	if n := testing.AllocsPerRun(100, func() { a.Committed("shop", c, nil) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}
