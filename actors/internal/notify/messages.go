package notify

import (
	"sync/atomic"

	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/wire"
)

// Notification is one NOTIFY. All its receivers share it.
type Notification struct {
	PID              uint32
	Channel, Payload string
}

// Synced answers Listen, Watch and Sync. One caller's answers come in order.
type Synced struct{ Err error }

// Lost says that the connection has gone, and with it the receiver's channels.
type Lost struct{ Err error }

var errStopped = wire.AdminShutdown()

// role says on whose behalf a request changes channels.
type role uint8

const (
	bystander role = iota // it changes none
	client
	watcher
)

type request struct {
	who      mailbox.Ref
	role     role
	account  *account.Account
	channels []string
	refusal  error // decided early, to be sent in turn
	answered atomic.Bool
}

func (r *request) answer(err error) {
	if r.answered.CompareAndSwap(false, true) {
		r.who.Send(&Synced{Err: err})
	}
}

// dialed reports a login made for a request.
type dialed struct {
	request    *request
	connection *connection
	err        error
}

// located reports where new connections go, now that the upstream has changed.
type located struct {
	connection *connection // the one in question
	generation uint64
	identity   string
	err        error
}

type (
	leave  struct{ who mailbox.Ref }
	ticked struct{ connection *connection }
	stop   struct{}
)
