package feed

import (
	"context"
	"encoding/gob"
	"errors"
	"io"
	"sync/atomic"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/actors/internal/cache"
	"github.com/pgbeamd/pgbeamd/actors/internal/catalog"
	"github.com/pgbeamd/pgbeamd/actors/internal/peer"
	"github.com/pgbeamd/pgbeamd/actors/internal/relay"
)

// inDoubt is how long before its link is declared dead a message may have been lost.
const inDoubt = 10 * time.Second

var errEnded = errors.New("the subscription has ended")

// Listener hears one subscription, on one goroutine and in the publisher's order.
type Listener interface {
	Greeted(g Greeting)
	Changed(c Change)
	// Stands reports how far a home node vouches, once it has been asked to.
	Stands(s cache.Standing)
	// Ended comes last, whatever the cause.
	Ended()
}

// Subscription is this node's end of one. An edge's implements catalog.Home.
type Subscription struct {
	link    *peer.Link
	project string
	request Request
	direct  *Outbox

	life    context.Context
	end     context.CancelFunc
	greeted chan struct{}
	done    chan struct{}

	asked   atomic.Bool
	vouch   chan relay.Account
	recheck chan struct{}
}

// NewSubscription returns one that lasts no longer than life. An edge gives the Outbox
// of the commits that it makes directly, and a sibling nil.
func NewSubscription(life context.Context, l *peer.Link, project, database string, direct *Outbox) *Subscription {
	s := &Subscription{
		link: l, project: project, request: Request{Database: database, Edge: direct != nil}, direct: direct,
		greeted: make(chan struct{}), done: make(chan struct{}),
		vouch: make(chan relay.Account, 1), recheck: make(chan struct{}, 1),
	}
	s.life, s.end = context.WithCancel(life)
	return s
}

// Run subscribes, and returns when the subscription has ended.
func (s *Subscription) Run(l Listener) {
	stream := Subscriptions.Open(s.link, s.project, s.request)
	context.AfterFunc(s.life, func() { _ = stream.Close() })
	go func() {
		defer close(s.done)
		if s.direct != nil {
			s.send(stream)
		}
	}()
	s.receive(stream, l)
	s.end()
	l.Ended()
}

// Close ends the subscription, and does not wait.
func (s *Subscription) Close() { s.end() }

// Done is closed once the subscription will no longer touch its Outbox.
func (s *Subscription) Done() <-chan struct{} { return s.done }

// Vouch asks the home node for a Standing. Only the first call does anything.
func (s *Subscription) Vouch(a *account.Account) {
	if !s.asked.Swap(true) {
		s.vouch <- relay.AccountOf(a)
	}
}

// Ask implements catalog.Home. A verdict from before the greeting could be out of date
// with no word of that to come.
func (s *Subscription) Ask(ctx context.Context, q catalog.Question, a *account.Account) (catalog.Answer, error) {
	s.Vouch(a) // an edge asks only about what it may cache, so this spares the fill a round trip
	select {
	case <-s.greeted:
	case <-s.life.Done():
	case <-ctx.Done():
		return catalog.Answer{}, ctx.Err()
	}
	if s.life.Err() != nil {
		return catalog.Answer{}, errEnded
	}
	return relay.Judge.Call(ctx, s.link, s.project, relay.Question{Account: relay.AccountOf(a), Text: q})
}

// Recheck implements catalog.Home.
func (s *Subscription) Recheck() {
	select {
	case s.recheck <- struct{}{}:
	default:
	}
}

func (s *Subscription) receive(stream io.Reader, l Listener) {
	in := gob.NewDecoder(stream)
	var g Greeting
	if in.Decode(&g) != nil {
		return
	}
	l.Greeted(g)
	close(s.greeted)
	for {
		var n news
		if in.Decode(&n) != nil {
			return
		}
		if !n.Change.Empty() {
			l.Changed(n.Change)
		}
		if n.Stands {
			l.Stands(n.Standing)
		}
	}
}

func (s *Subscription) send(stream io.Writer) {
	var lastChange time.Time
	out := gob.NewEncoder(stream)
	for ; s.life.Err() == nil; time.Sleep(pace) {
		var w wish
		select {
		case <-s.life.Done():
			continue
		case a := <-s.vouch:
			w.Vouch = &a
		case <-s.recheck:
			w.Recheck = true
		case <-s.direct.Ready():
			w.Change = s.direct.Take()
		}
		if out.Encode(w) != nil {
			s.end()
		}
		if !w.Change.Empty() {
			lastChange = time.Now()
		}
	}
	if time.Since(lastChange) < inDoubt {
		s.direct.Add(Everything)
	}
}
