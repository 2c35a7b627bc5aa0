// Package mailbox adapts protoactor to the data path: a lock-free mailbox that
// runs a message on the sender's stack, and small typed helpers around PIDs.
//
// The order of messages is protoactor's. Messages from one sender arrive in the
// order sent. System messages, Stop among them, overtake the others.
package mailbox

import (
	"fmt"
	"runtime/debug"
	"sync/atomic"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/rs/zerolog"
)

// turnLength bounds the messages that one goroutine handles for others. A
// poller that entered a busy actor must get back to its sockets.
const turnLength = 1024

// running marks the bottom of the stack of a mailbox that has a goroutine.
var running = new(Link)

// manner says which messages an idle actor handles on the sender's stack, beside Brief ones.
type manner struct {
	inline       bool // all
	manyChildren bool // Terminated
}

// mailbox implements actor.Mailbox.
type mailbox struct {
	// top is nil while idle. Otherwise it is a stack of new messages, newest
	// first, that ends in running. Whoever changes it from nil owns the fields
	// below until it is nil again.
	top atomic.Pointer[Link]

	system, user queue
	suspended    bool

	manner
	invoker    actor.MessageInvoker
	dispatcher actor.Dispatcher
	log        *zerolog.Logger
}

func (m *mailbox) RegisterHandlers(invoker actor.MessageInvoker, dispatcher actor.Dispatcher) {
	m.invoker, m.dispatcher = invoker, dispatcher
}

func (m *mailbox) Start() {}

// UserMessageCount feeds only protoactor's own metrics, which are off. Keeping
// a count would cost two contended writes for each message.
func (m *mailbox) UserMessageCount() int { return 0 }

// Brief is a message whose handler is short and never blocks. An idle Slow actor
// handles it on the sender's stack, which saves starting a goroutine and waking a
// thread for it. The sender handles no other message of that actor.
type Brief interface{ Brief() }

func isBrief(message any) bool {
	_, ok := message.(Brief)
	return ok
}

func (m *mailbox) PostUserMessage(message any) {
	if !m.inline && !isBrief(message) || !m.top.CompareAndSwap(nil, running) {
		m.push(linkOf(message))
		return
	}
	if m.suspended {
		m.user.add(linkOf(message))
	} else {
		m.invokeUser(message)
	}
	m.leave()
}

// PostSystemMessage treats the end of a child as Brief, if the actor asked for that.
func (m *mailbox) PostSystemMessage(message any) {
	if _, ended := message.(*actor.Terminated); ended && m.manyChildren && m.top.CompareAndSwap(nil, running) {
		m.invokeSystem(message)
		m.leave()
		return
	}
	m.push(&Link{message: message, system: true})
}

// leave sees to whatever came while a sender handled its own message.
func (m *mailbox) leave() {
	if m.inline {
		m.drain()
	} else if !m.top.CompareAndSwap(running, nil) {
		m.dispatcher.Schedule(m.drain)
	}
}

func (m *mailbox) push(l *Link) {
	for {
		top := m.top.Load()
		if l.next = top; top == nil {
			l.next = running
		}
		if !m.top.CompareAndSwap(top, l) {
			continue
		}
		switch {
		case top != nil:
		case m.inline:
			m.drain() // what the synchronized dispatcher does, less a closure
		default:
			m.dispatcher.Schedule(m.drain)
		}
		return
	}
}

// drain handles messages until none is left, and leaves the mailbox idle.
func (m *mailbox) drain() {
	for range turnLength {
		if m.top.Load() != running {
			m.collect()
		}
		switch {
		case !m.system.empty():
			m.invokeSystem(m.system.take())
		case !m.user.empty() && !m.suspended:
			m.invokeUser(m.user.take())
		case m.top.CompareAndSwap(running, nil):
			return
		}
	}
	go m.drain()
}

// collect moves the stack of new messages to the queues, oldest first.
func (m *mailbox) collect() {
	var oldest *Link
	for l := m.top.Swap(running); l != running; {
		l.next, oldest, l = oldest, l, l.next
	}
	for oldest != nil {
		l := oldest
		oldest = l.next
		if l.system {
			m.system.add(l)
		} else {
			m.user.add(l)
		}
	}
}

func (m *mailbox) invokeUser(message any) {
	defer m.rescue(message)
	if s, ok := message.(*Signal); ok {
		s.pending.Swap(false)
	}
	m.invoker.InvokeUserMessage(message)
}

func (m *mailbox) invokeSystem(message any) {
	defer m.rescue(message)
	switch message.(type) {
	case *actor.SuspendMailbox:
		m.suspended = true
	case *actor.ResumeMailbox:
		m.suspended = false
	case *actor.Terminated:
		defer m.forgetChild()
		m.invoker.InvokeSystemMessage(message)
	default:
		m.invoker.InvokeSystemMessage(message)
	}
}

// forgetChild clears the place that protoactor leaves behind the end of its list
// of children. The PID there would keep a dead actor, and all that it held, alive.
func (m *mailbox) forgetChild() {
	if ctx, ok := m.invoker.(actor.Context); ok {
		if children := ctx.Children(); len(children) < cap(children) {
			children[:len(children)+1][len(children)] = nil
		}
	}
}

// rescue keeps a handler's panic from the sender, whose stack it runs on. It
// logs the message's type only, since the content may be a password.
func (m *mailbox) rescue(message any) {
	reason := recover()
	if reason == nil {
		return
	}
	m.log.Error().Str("panic", fmt.Sprint(reason)).Type("handling", message).
		Bytes("stack", debug.Stack()).Msg("actor failed")

	ctx, ok := m.invoker.(actor.Context)
	_, stopping := message.(*actor.Stop)
	switch {
	case ok && stopping:
		// protoactor ignores a second Stop, so the actor would stay half dead.
		// Terminated makes it look again at whether it can finish.
		for _, child := range ctx.Children() {
			ctx.Stop(child)
		}
		m.PostSystemMessage(&actor.Terminated{Who: ctx.Self()})
	case ok && ctx.Parent() == nil:
		ctx.Stop(ctx.Self()) // protoactor would restart an actor with no parent
	default:
		m.invoker.EscalateFailure(reason, message)
	}
}
