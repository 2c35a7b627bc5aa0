package notify

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/wire"
)

// relay is the actor. It has at most one dial or one round under way. Requests
// that arrive meanwhile share the next round.
type relay struct {
	*Hub
	Options
	life  context.Context
	end   context.CancelFunc
	ready mailbox.Signal

	audience   audience
	queue      []*request
	joining    int      // clients with a request for channels in the queue or the round
	abandoned  []string // channels that may have no listener left
	dialing    bool
	connection *connection
	round      *round
	buffer     []byte
}

func newRelay(h *Hub, o Options) *relay {
	o.Keepalive = cmp.Or(o.Keepalive, defaultKeepalive)
	life, end := context.WithCancel(context.Background())
	return &relay{Hub: h, Options: o, life: life, end: end, audience: newAudience()}
}

func (a *relay) Receive(ctx actor.Context) {
	switch m := ctx.Message().(type) {
	case *actor.Started:
		a.ref = mailbox.Self(ctx)
		a.ready.Init(a.ref)
	case *request:
		a.enqueue(m)
	case leave:
		a.leave(m.who)
	case dialed:
		a.dialed(m)
	case *mailbox.Signal:
		a.read()
	case ticked:
		a.ticked(m.connection)
	case located:
		a.located(m)
	case stop:
		a.stop()
		a.ref.Stop()
	case *actor.Stopping:
		a.stop()
	}
	a.proceed()
	a.active.Store(a.audience.clients+a.joining > 0)
}

func (a *relay) enqueue(r *request) {
	switch {
	case a.stopped.Load():
		r.answer(errStopped)
	case len(a.queue) == maxRequests:
		r.answer(wire.LimitExceeded("requests that wait for the listening connection", maxRequests))
	default:
		r.refusal = r.vet()
		a.queue = append(a.queue, r)
		if r.role == client {
			a.joining++
		}
	}
}

func (a *relay) leave(who mailbox.Ref) {
	a.abandoned = append(a.abandoned, a.audience.remove(who)...)
	for _, r := range a.open() {
		if r.who == who {
			r.answered.Store(true)
		}
	}
}

// open returns the requests that wait for an answer, oldest first.
func (a *relay) open() []*request {
	if a.round == nil {
		return a.queue
	}
	return slices.Concat(a.round.requests, a.queue)
}

// proceed starts whatever is next.
func (a *relay) proceed() {
	if a.dialing || a.round != nil {
		return
	}
	needy := slices.IndexFunc(a.queue, func(r *request) bool {
		return len(r.channels) > 0 && r.refusal == nil && !r.answered.Load()
	})
	switch {
	case needy < 0 && len(a.audience.members) == 0:
		a.hangUp()
		a.settle(a.takeQueue(), nil)
	case a.connection == nil:
		a.dial(a.queue[needy])
	case len(a.queue) > 0 || len(a.abandoned) > 0:
		a.startRound()
	}
}

func (a *relay) takeQueue() (queue []*request) {
	queue, a.queue = a.queue, nil
	return queue
}

// settle answers requests, with err unless they were refused already, and puts
// those that succeed in force.
func (a *relay) settle(requests []*request, err error) {
	for _, r := range requests {
		if r.role == client {
			a.joining--
		}
		failure := cmp.Or(r.refusal, err)
		if failure != nil || r.answered.Load() {
			a.abandoned = append(a.abandoned, r.channels...)
		} else if r.role != bystander {
			a.abandoned = append(a.abandoned, a.audience.apply(r)...)
		}
		a.active.Store(a.audience.clients+a.joining > 0) // before the caller can act on its answer
		r.answer(failure)
	}
}

func (a *relay) dial(r *request) {
	a.dialing = true
	go func() {
		c, err := dial(a.life, a.Options, r.account, r.role == client)
		a.ref.Send(dialed{r, c, err})
	}()
}

func (a *relay) dialed(m dialed) {
	a.dialing = false
	if m.err != nil {
		// Another user's login, or one that may wake the database, could yet work.
		for _, r := range a.queue {
			if r.account == m.request.account && r.role == m.request.role && len(r.channels) > 0 {
				r.refusal = m.err
			}
		}
		return
	}
	a.connection = m.connection
	a.buffer = make([]byte, 16<<10)
	m.connection.timer = a.ref.After(a.Keepalive, ticked{m.connection})
	m.connection.Conn.Attach(&a.ready)
}

func (a *relay) startRound() {
	c := a.connection
	unused := slices.DeleteFunc(a.abandoned, func(channel string) bool {
		return !c.listening[channel] || a.audience.channels[channel] != nil
	})
	a.abandoned = nil
	if len(unused)+len(a.queue) > 0 {
		a.send(plan(a.takeQueue(), c.listening, unused))
	}
}

func (a *relay) send(r *round) {
	a.round, a.connection.silence = r, 0
	if err := a.connection.Conn.Send(wire.AppendQuery(nil, r.sql())); err != nil {
		a.lose(err)
	}
}

func (a *relay) finishRound() error {
	r, listening := a.round, a.connection.listening
	if r == nil {
		return errors.New("the server answered a query that was not sent")
	}
	a.round = nil
	if r.err == nil {
		for channel, listen := range r.changes {
			if listening[channel] = listen; !listen {
				delete(listening, channel)
			}
		}
	}
	for _, q := range r.requests {
		if q.refusal == nil && q.lacks(listening) {
			q.refusal = r.err
		}
	}
	a.settle(r.requests, nil)
	return nil
}

// lose tells everyone that the connection has gone.
func (a *relay) lose(cause error) {
	if a.connection != nil && !a.stopped.Load() {
		a.Log.Warn().Err(cause).Str("database", a.Database).Int("listeners", len(a.audience.members)).
			Msg("lost the listening connection")
	}
	open, members := a.open(), a.audience.members
	a.round, a.queue, a.audience = nil, nil, newAudience()
	for who := range members {
		who.Send(&Lost{Err: cause})
	}
	a.settle(open, cause)
	a.hangUp()
}

func (a *relay) hangUp() {
	if c := a.connection; c != nil {
		a.connection, a.buffer = nil, nil
		c.close()
	}
	a.abandoned = nil
}

func (a *relay) stop() {
	a.stopped.Store(true)
	a.lose(errStopped)
	a.end()
}
