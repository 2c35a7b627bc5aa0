package cache

import (
	"context"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/actors/internal/cache/stream"
	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

// lastStreamRetry is short because the cache is bypassed meanwhile.
const lastStreamRetry = 4 * time.Second

// follower keeps the change stream running. A temporary slot shows nothing from
// before it was made, so every start ends every entry.
type follower struct {
	db   *Database
	self mailbox.Ref

	state      phase
	used       bool
	generation uint64
	cancel     context.CancelFunc
}

// start logs in as the service user or, with none, as the client's account.
func (f *follower) start(service login.Credential, a *account.Account) {
	if f.state != off || f.db.options.Asleep() || service.User == "" && a == nil {
		return
	}
	o := &f.db.options
	connect := func(ctx context.Context, params map[string]string) (*login.Server, error) {
		credential := service
		if credential.User == "" {
			credential = a.Credential()
		}
		params["database"] = o.Database
		return o.Upstream.Connect(ctx, credential, params, false)
	}
	var ctx context.Context
	ctx, f.cancel = context.WithCancel(context.Background())
	f.state, f.used = starting, true
	f.db.heard(nil, true)
	generation := f.generation
	go follow(ctx, f.db, connect, func(err error) { f.self.Send(streamChanged{generation, err}) })
}

// follow runs one stream after another until ctx ends.
func follow(ctx context.Context, db *Database, connect stream.Connect, report func(error)) {
	retry := firstRetry
	for {
		report(stream.Follow(ctx, connect, stream.Hooks{
			Started: func() {
				retry = firstRetry
				report(nil)
			},
			Committed: func(c stream.Commit) {
				if c.Unknown {
					db.options.OnCatalogChange()
				}
				db.heard(c.Tables, c.Unknown)
			},
		}))
		select {
		case <-ctx.Done():
			return
		case <-time.After(retry):
			retry = min(2*retry, lastStreamRetry)
		}
	}
}

func (f *follower) changed(m streamChanged) {
	log := &f.db.options.Log
	switch {
	case m.generation != f.generation:
	case m.err == nil:
		f.db.heard(nil, true)
		f.enter(up)
		log.Info().Msg("the change stream is up")
	case f.state != down:
		f.enter(down)
		log.Warn().Err(m.err).Msg("the change stream is down; the cache is bypassed")
	}
}

func (f *follower) late() {
	if f.state == starting {
		f.enter(slow)
	}
}

// stop leaves the entries alone if the stream vouched for them until now.
func (f *follower) stop() {
	if f.state == off {
		return
	}
	if f.state != up {
		f.db.heard(nil, true)
	}
	f.cancel()
	f.generation++
	f.enter(off)
}

func (f *follower) enter(p phase) {
	if f.state = p; p == slow || p == down {
		f.db.bypassFor("stream-down")
	} else {
		f.db.bypassFor("")
	}
}
