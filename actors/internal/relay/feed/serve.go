package feed

import (
	"context"
	"encoding/gob"
	"net"
	"sync/atomic"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/internal/cache"
	"github.com/pgbeamd/pgbeamd/actors/internal/peer"
	"github.com/pgbeamd/pgbeamd/actors/internal/relay"
)

// Host is a home node's database, as an edge's wishes reach it.
type Host interface {
	// Changed takes a commit that the edge made directly.
	Changed(c Change)
	// Vouch is cache.Database.Vouch.
	Vouch(ctx context.Context, a relay.Account, report func(cache.Standing)) (release func(), err error)
	// Recheck is catalog.Catalog.Used.
	Recheck()
}

// Subscriber is the far end of one subscription.
type Subscriber struct {
	Link     *peer.Link
	Stream   net.Conn
	Database string
	Host     Host // nil for a sibling
}

// Serve feeds a subscriber until it leaves or ctx ends, and closes its stream.
func (b *Board) Serve(ctx context.Context, s Subscriber, hasL2 bool) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(ctx, func() { _ = s.Stream.Close() })
	p := &publisher{Subscriber: s, outbox: NewOutbox()}
	defer b.join(s.Database, &reader{s.Link, s.Host != nil, p.outbox})()
	go func() {
		defer cancel()
		p.send(ctx, Greeting{QuietFor: b.quietFor(), HasL2: hasL2})
	}()
	p.listen(ctx)
}

type publisher struct {
	Subscriber
	outbox   *Outbox
	standing atomic.Pointer[cache.Standing] // yet to be sent
}

func (p *publisher) send(ctx context.Context, g Greeting) {
	out := gob.NewEncoder(p.Stream)
	for err := out.Encode(g); err == nil; time.Sleep(pace) {
		select {
		case <-ctx.Done():
			return
		case <-p.outbox.Ready():
		}
		var n news
		// Read first, so that the changes that led to it are not sent after it.
		if standing := p.standing.Swap(nil); standing != nil {
			n.Stands, n.Standing = true, *standing
		}
		if n.Change = p.outbox.Take(); n.Stands || !n.Change.Empty() {
			err = out.Encode(n)
		}
	}
}

func (p *publisher) report(s cache.Standing) {
	p.standing.Store(&s)
	p.outbox.Add(Change{})
}

func (p *publisher) listen(ctx context.Context) {
	in, vouching := gob.NewDecoder(p.Stream), false
	for {
		var w wish
		if in.Decode(&w) != nil || p.Host == nil {
			return
		}
		if !w.Change.Empty() {
			p.Host.Changed(w.Change)
		}
		if w.Recheck {
			p.Host.Recheck()
		}
		if w.Vouch != nil && !vouching {
			release, err := p.Host.Vouch(ctx, *w.Vouch, p.report)
			if err != nil {
				return
			}
			defer release()
			vouching = true
		}
	}
}
