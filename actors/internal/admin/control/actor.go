package control

import (
	"context"
	"fmt"
	"runtime/debug"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/rs/zerolog"

	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
)

// maxEdits bounds the edits that wait for their turn.
const maxEdits = 1024

// edit does I/O and returns the view that is in force afterwards, or nil if that
// is still current. It may return both a view and an error.
type edit func(ctx context.Context, current *view) (*view, error)

type (
	viewAsked struct{ reply chan<- *view }

	editAsked struct {
		caller context.Context // an edit whose caller has left is not begun
		run    edit
		reply  chan<- error
	}

	editDone struct {
		next *view
		err  error
	}
)

type adminActor struct {
	life  context.Context
	log   zerolog.Logger
	view  *view
	edits []*editAsked // the first is running
}

func (a *adminActor) Receive(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case viewAsked:
		message.reply <- a.view
	case *editAsked:
		if len(a.edits) == maxEdits {
			message.reply <- Errorf(ErrBusy, "%d changes are waiting already; try again", maxEdits)
			return
		}
		if a.edits = append(a.edits, message); len(a.edits) == 1 {
			go a.run(mailbox.Self(ctx), message, a.view)
		}
	case editDone:
		if message.next != nil {
			a.view = message.next
		}
		a.edits[0].reply <- message.err
		a.edits[0] = nil
		if a.edits = a.edits[1:]; len(a.edits) > 0 {
			go a.run(mailbox.Self(ctx), a.edits[0], a.view)
		}
	}
}

// run performs one edit. Once begun it goes on without its caller, so that what
// is stored is also applied.
func (a *adminActor) run(self mailbox.Ref, asked *editAsked, current *view) {
	var done editDone
	defer func() {
		if fault := recover(); fault != nil {
			a.log.Error().Str("stack", string(debug.Stack())).Msgf("panic in a change of settings: %v", fault)
			done.err = fmt.Errorf("internal error: %v", fault)
		}
		self.Send(done)
	}()
	if done.err = asked.caller.Err(); done.err == nil {
		done.next, done.err = asked.run(a.life, current)
	}
}
