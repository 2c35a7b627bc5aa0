package mailbox_test

import (
	"bytes"
	"context"
	"errors"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"weak"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/rs/zerolog"

	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
)

type kind func(actor.Producer, zerolog.Logger, ...actor.PropsOption) *actor.Props

type numbered struct {
	mailbox.Link
	sender, n int
}

func props(k kind, log zerolog.Logger, f actor.ReceiveFunc) *actor.Props {
	return k(func() actor.Actor { return f }, log)
}

func spawn(k kind, log zerolog.Logger, f actor.ReceiveFunc) mailbox.Ref {
	system := mailbox.NewSystem(log)
	return mailbox.To(system, system.Root.Spawn(props(k, log, f)))
}

func bothKinds(t *testing.T, test func(*testing.T, kind)) {
	t.Helper()
	t.Run("inline", func(t *testing.T) { test(t, mailbox.Inline) })
	t.Run("slow", func(t *testing.T) { test(t, mailbox.Slow) })
}

func question(reply chan<- int) any { return reply }

func TestEachSendersMessagesArriveOnceAndInOrder(t *testing.T) {
	bothKinds(t, func(t *testing.T, k kind) {
		const senders, each = 8, 5000
		var next [senders]int
		total := 0
		ref := spawn(k, zerolog.Nop(), func(ctx actor.Context) {
			switch m := ctx.Message().(type) {
			case *numbered:
				if m.n == next[m.sender] {
					total++
				}
				next[m.sender]++
			case chan<- int:
				m <- total
			}
		})
		var wg sync.WaitGroup
		for sender := range senders {
			wg.Go(func() {
				for n := range each {
					ref.Send(&numbered{sender: sender, n: n})
				}
			})
		}
		wg.Wait()
		if got, err := mailbox.Ask(t.Context(), ref, question); got != senders*each {
			t.Fatalf("%d messages in order, %v; want %d", got, err, senders*each)
		}
	})
}

func TestSignalsCoalesceAndQueueWithoutAllocating(t *testing.T) {
	var signal mailbox.Signal
	signals := 0
	ref := spawn(mailbox.Inline, zerolog.Nop(), func(ctx actor.Context) {
		switch ctx.Message().(type) {
		case *numbered:
			signal.Ready()
			signal.Ready()
		case *mailbox.Signal:
			signals++
		}
	})
	signal.Init(ref)
	message := new(numbered)
	if n := testing.AllocsPerRun(99, func() { ref.Send(message) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
	if signals != 100 {
		t.Errorf("%d signals from 100 pairs of calls", signals)
	}
}

func TestStopOvertakesTheQueueAndLaterMessagesAreQuiet(t *testing.T) {
	var log bytes.Buffer
	var seen []string
	ref := spawn(mailbox.Inline, zerolog.New(&log), func(ctx actor.Context) {
		if s, ok := ctx.Message().(string); ok {
			seen = append(seen, s)
			mailbox.Self(ctx).Send("queued")
			mailbox.Self(ctx).Stop()
		}
	})
	ref.Send("first")
	for _, dead := range []mailbox.Ref{ref, {}} {
		dead.Send("secret")
		dead.Stop()
		if _, err := mailbox.Ask(t.Context(), dead, question); !errors.Is(err, mailbox.ErrStopped) {
			t.Errorf("Ask: %v", err)
		}
	}
	if !slices.Equal(seen, []string{"first"}) || log.Len() > 0 {
		t.Errorf("handled %q, logged %q", seen, &log)
	}
}

func TestAPanicStopsTheActorAndLogsNoContent(t *testing.T) {
	bothKinds(t, func(t *testing.T, k kind) {
		var out bytes.Buffer
		log := zerolog.New(&out)
		ref := spawn(k, log, func(ctx actor.Context) {
			switch ctx.Message().(type) {
			case string, *actor.Stopping:
				panic("broken")
			}
		})
		_, err := mailbox.Ask(t.Context(), ref, func(chan<- int) any { return "secret" })
		if !errors.Is(err, mailbox.ErrStopped) {
			t.Errorf("Ask: %v", err)
		}
		if s := out.String(); !strings.Contains(s, "mailbox_test.go") || strings.Contains(s, "secret") {
			t.Errorf("logged %s", s)
		}
	})
}

func TestAFailedChildIsStoppedAndItsParentGoesOn(t *testing.T) {
	bothKinds(t, func(t *testing.T, k kind) {
		var waiting chan<- int
		parent := spawn(k, zerolog.Nop(), func(ctx actor.Context) {
			switch m := ctx.Message().(type) {
			case chan<- int:
				waiting = m
				ctx.Spawn(props(k, zerolog.Nop(), func(ctx actor.Context) {
					if _, ok := ctx.Message().(*actor.Started); ok {
						panic("broken")
					}
				}))
			case *actor.Terminated:
				waiting <- len(ctx.Children())
			}
		})
		if children, err := mailbox.Ask(t.Context(), parent, question); children != 0 || err != nil {
			t.Fatalf("%d children, %v", children, err)
		}
	})
}

func TestAnIdleParentHearsOfAChildsEndOnItsStack(t *testing.T) { synctest.Test(t, idleParent) }

func idleParent(t *testing.T) {
	var nursery mailbox.Nursery
	var heard []string
	log := zerolog.Nop()
	system := mailbox.NewSystem(log)
	children := make(chan mailbox.Ref, 2)
	parent := mailbox.To(system, system.Root.Spawn(mailbox.Parent(func() actor.Actor {
		return actor.ReceiveFunc(func(ctx actor.Context) {
			switch m := ctx.Message().(type) {
			case spawnChild:
				children <- nursery.Spawn(ctx, actor.ReceiveFunc(func(ctx actor.Context) {
					if _, ok := ctx.Message().(*actor.Stopped); ok {
						heard = append(heard, string(m))
					}
				}), &log)
			case *actor.Terminated:
				heard = append(heard, "parent")
			}
		})
	}, log)))
	synctest.Wait()
	parent.Send(spawnChild("first"))
	parent.Send(spawnChild("second"))
	(<-children).Stop()
	(<-children).Stop()
	if want := []string{"first", "parent", "second", "parent"}; !slices.Equal(heard, want) {
		t.Errorf("heard %v", heard)
	}
}

type spawnChild string

func (spawnChild) Brief() {}

func TestAStoppedChildIsNotKeptAlive(t *testing.T) {
	var children []weak.Pointer[numbered]
	parent := spawn(mailbox.Inline, zerolog.Nop(), func(ctx actor.Context) {
		if ctx.Message() != "spawn and stop" {
			return
		}
		for range 3 {
			state := new(numbered)
			children = append(children, weak.Make(state))
			ctx.Stop(ctx.Spawn(props(mailbox.Inline, zerolog.Nop(), func(actor.Context) { state.n++ })))
		}
	})
	parent.Send("spawn and stop")
	runtime.GC()
	if slices.ContainsFunc(children, func(child weak.Pointer[numbered]) bool { return child.Value() != nil }) {
		t.Error("the parent still holds one")
	}
	parent.Stop()
}

func TestAskEndsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	ref := spawn(mailbox.Slow, zerolog.Nop(), func(c actor.Context) {
		if _, ok := c.Message().(chan<- int); ok {
			cancel()
		}
	})
	if _, err := mailbox.Ask(ctx, ref, question); !errors.Is(err, context.Canceled) {
		t.Fatalf("Ask: %v", err)
	}
}

type brief struct{}

func (brief) Brief() {}

func TestOnlyABriefMessageRunsOnTheSendersStack(t *testing.T) {
	onSender := make(chan bool, 1)
	release := make(chan struct{})
	ref := spawn(mailbox.Slow, zerolog.Nop(), func(ctx actor.Context) {
		switch m := ctx.Message().(type) {
		case brief:
			ctx.Send(ctx.Self(), release)
			onSender <- bytes.Contains(debug.Stack(), []byte("testing.tRunner"))
		case chan struct{}:
			<-m // for ever, if the sender were here
		}
	})
	// A message that finds the actor still busy is queued like any other.
	for inPlace := false; !inPlace; runtime.Gosched() {
		ref.Send(brief{})
		inPlace = <-onSender
		release <- struct{}{}
	}
}
