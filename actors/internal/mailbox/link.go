package mailbox

import "sync/atomic"

// Link lets a message be queued without allocating. Embed it in a message that
// is sent by pointer. Such a message is in at most one mailbox at a time, and
// may be sent again as soon as its handler starts.
type Link struct {
	next    *Link
	message any
	system  bool
}

func (l *Link) mailboxLink() *Link { return l }

func linkOf(message any) *Link {
	linked, ok := message.(interface{ mailboxLink() *Link })
	if !ok {
		return &Link{message: message}
	}
	l := linked.mailboxLink()
	l.message = message
	return l
}

// queue is a list of messages, oldest first, for one goroutine at a time.
type queue struct{ first, last *Link }

func (q *queue) empty() bool { return q.first == nil }

func (q *queue) add(l *Link) {
	l.next = nil
	if q.first == nil {
		q.first = l
	} else {
		q.last.next = l
	}
	q.last = l
}

func (q *queue) take() any {
	l := q.first
	if q.first = l.next; q.first == nil {
		q.last = nil
	}
	message := l.message
	l.next, l.message = nil, nil
	return message
}

// Signal is a message with no content that is never queued twice. It is a
// socket.Owner. Its actor must have been made with Inline or Slow, whose
// mailbox arms the signal again just before the handler starts.
type Signal struct {
	Link
	to      Ref
	pending atomic.Bool
}

// Init names the receiver. Call it once, before Ready.
func (s *Signal) Init(to Ref) { s.to = to }

// Ready sends s itself, unless it is already on its way. It is safe from any
// goroutine.
func (s *Signal) Ready() {
	if !s.pending.Swap(true) {
		s.to.Send(s)
	}
}
