package mailbox

import (
	"log/slog"
	"slices"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/rs/zerolog"
)

var (
	synchronized = actor.NewSynchronizedDispatcher(turnLength)
	stopOnPanic  = actor.NewOneForOneStrategy(0, 0, func(any) actor.Directive { return actor.StopDirective })
)

// NewSystem returns an actor system that logs through log. Messages to dead
// actors are dropped in silence.
func NewSystem(log zerolog.Logger) *actor.ActorSystem {
	// Below this level protoactor prints whole messages, passwords included.
	log = log.Level(max(log.GetLevel(), zerolog.WarnLevel))
	system := actor.NewActorSystem(actor.WithLoggerFactory(func(*actor.ActorSystem) *slog.Logger {
		return slog.New(zerolog.NewSlogHandler(log))
	}))

	// The stock registry has 32,768 maps, so nearly every actor pays for a map
	// of its own. The 32 of one bucket are plenty: sending does not use them.
	registry := system.ProcessRegistry
	registry.LocalPIDs.LocalPIDs = slices.Clone(registry.LocalPIDs.LocalPIDs[:1])
	registry.Add(system.DeadLetter, "deadletter")
	registry.Add(actor.NewEventStreamProcess(system), "eventstream")
	return system
}

// Inline describes an actor whose handlers never block. A message runs at once
// on the sender's goroutine when the actor is idle. Otherwise it is queued for
// the goroutine that is inside. Started has run when Spawn returns.
//
// A panic is logged with its stack and escalated. A failed child of this actor
// is stopped unless options name another supervisor, and so is this actor if it
// fails with no parent.
func Inline(p actor.Producer, log zerolog.Logger, options ...actor.PropsOption) *actor.Props {
	return props(p, &log, manner{inline: true}).Configure(actor.WithDispatcher(synchronized)).Configure(options...)
}

// Slow describes an actor that runs on a goroutine of its own while it has
// messages. It fails as an Inline actor does.
func Slow(p actor.Producer, log zerolog.Logger, options ...actor.PropsOption) *actor.Props {
	return props(p, &log, manner{}).Configure(options...)
}

// Parent describes a Slow actor whose children come and go too often to start a
// goroutine for each. Its handlers of Terminated and Stopped must be as those of
// a Brief message.
func Parent(p actor.Producer, log zerolog.Logger) *actor.Props {
	return props(p, &log, manner{manyChildren: true})
}

func props(p actor.Producer, log *zerolog.Logger, m manner) *actor.Props {
	return actor.PropsFromProducer(p,
		actor.WithSupervisor(stopOnPanic),
		actor.WithMailbox(func() actor.Mailbox { return &mailbox{manner: m, log: log} }))
}
