// Package replies keeps the queue of replies that a server owes. It knows which
// message ends which request, and what an error makes the server skip. It does
// no I/O.
package replies

// Request is a message that the server answers.
type Request uint8

// The requests, by PostgreSQL's names.
const (
	Parse Request = iota
	Bind
	Describe
	Execute
	Close
	Sync
	Query
	FunctionCall
)

func (r Request) String() string {
	return [...]string{"Parse", "Bind", "Describe", "Execute", "Close", "Sync", "Query", "FunctionCall"}[r]
}

// EndsBatch reports whether the server answers r with ReadyForQuery, even after
// an error.
func (r Request) EndsBatch() bool { return r >= Sync }

// Progress is what one message from the server means for the oldest request.
type Progress uint8

const (
	// Partial is a part of the reply, with more to come.
	Partial Progress = iota
	// Done ends the reply. Call Pop.
	Done
	// Failed is an error that ends the reply and makes the server skip to the
	// next Sync. Call Unwind.
	Failed
	// Unexpected cannot be part of the reply: the two sides are out of step.
	Unexpected
)

// Entry is one request that has not been answered in full.
type Entry[N any] struct {
	Request Request
	Note    N
	barrier bool
}

// Queue is the conversation with one server. The zero Queue is idle.
type Queue[N any] struct {
	ring        []Entry[N] // its length is a power of two
	head, count int
	barriers    int
	status      byte // of the last ReadyForQuery; 0 before the first
	mode        mode
	open        bool // extended requests were sent that no Sync or Query follows
	unflushed   bool // the server may be sitting on replies
}

// mode is how the server treats the next message that it is sent.
type mode uint8

const (
	serving  mode = iota
	skipping      // an extended request failed: all is ignored until Sync
	copying       // COPY FROM STDIN: it takes data, and ignores Sync and Flush
)

// Push records a request that is being sent, and returns its note to fill in.
// The pointer is valid until the next Push.
func (q *Queue[N]) Push(r Request) *N {
	if q.count == len(q.ring) {
		grown := make([]Entry[N], max(2*q.count, 8))
		for i := range q.count {
			grown[i] = *q.at(i)
		}
		q.ring, q.head = grown, 0
	}
	q.count++
	q.open, q.unflushed = !r.EndsBatch(), !r.EndsBatch()
	if r == Sync && q.mode == skipping {
		q.mode = serving
	}
	e := q.at(q.count - 1)
	e.Request = r
	return &e.Note
}

func (q *Queue[N]) at(i int) *Entry[N] { return &q.ring[(q.head+i)&(len(q.ring)-1)] }

// Bar makes the newest request a barrier: nothing but COPY data may follow it
// until its outcome is known.
func (q *Queue[N]) Bar() {
	if e := q.at(q.count - 1); !e.barrier {
		e.barrier = true
		q.barriers++
	}
}

// Barred reports whether a barrier is waiting for its outcome.
func (q *Queue[N]) Barred() bool { return q.barriers > 0 && q.mode != copying }

// Head returns the oldest request, or nil.
func (q *Queue[N]) Head() *Entry[N] {
	if q.count == 0 {
		return nil
	}
	return q.at(0)
}

// Receive takes the type of a message that is not asynchronous.
func (q *Queue[N]) Receive(kind byte) Progress {
	if q.count == 0 {
		return Unexpected
	}
	r := q.at(0).Request
	switch kind {
	case 'E':
		q.EndCopy()
		if r.EndsBatch() {
			return Partial
		}
		return Failed
	case 'Z':
		return when(r.EndsBatch(), Done)
	case '1':
		return when(r == Parse, Done)
	case '2':
		return when(r == Bind, Done)
	case '3':
		return when(r == Close, Done)
	case 't':
		return when(r == Describe, Partial)
	case 'V':
		return when(r == FunctionCall, Partial)
	case 'T', 'n':
		if r == Describe {
			return Done
		}
		return when(r == Query, Partial)
	case 'C', 'I', 's':
		if r == Execute {
			return Done
		}
		return when(r == Query, Partial)
	case 'G':
		q.mode = copying
		fallthrough
	case 'D', 'H', 'd', 'c':
		return when(r == Query || r == Execute, Partial)
	}
	return Unexpected
}

func when(expected bool, p Progress) Progress {
	if expected {
		return p
	}
	return Unexpected
}

// Pop removes the oldest request.
func (q *Queue[N]) Pop() {
	e := q.at(0)
	if e.barrier {
		q.barriers--
	}
	*e = Entry[N]{}
	q.head, q.count = q.head+1, q.count-1
}

// Unwind removes the request that failed and those that the server will skip.
// It calls undo for each, newest first, so that the one that failed comes last.
func (q *Queue[N]) Unwind(undo func(e *Entry[N], failed bool)) {
	n := 1
	for n < q.count && q.at(n).Request != Sync {
		n++
	}
	if n == q.count {
		q.mode = skipping
	}
	for i := n - 1; i >= 0; i-- {
		undo(q.at(i), i == 0)
	}
	for range n {
		q.Pop()
	}
}

// Ready records the transaction status of a ReadyForQuery.
func (q *Queue[N]) Ready(status byte) { q.status = status }

// EndCopy records that COPY data has ended.
func (q *Queue[N]) EndCopy() {
	if q.mode == copying {
		q.mode, q.unflushed = serving, true
	}
}

// Flush records that a Flush is being sent, and reports whether one is needed.
func (q *Queue[N]) Flush() bool {
	needed := q.unflushed
	q.unflushed = false
	return needed
}

// Len is the number of requests that await their reply.
func (q *Queue[N]) Len() int { return q.count }

// Working reports whether the server has been told to produce a reply, and needs
// nothing more to do so.
func (q *Queue[N]) Working() bool { return q.count > 0 && !q.unflushed && q.mode == serving }

// Skipping reports whether the server ignores everything but Sync.
func (q *Queue[N]) Skipping() bool { return q.mode == skipping }

// Copying reports whether the server is reading COPY data.
func (q *Queue[N]) Copying() bool { return q.mode == copying }

// InBlock reports whether the last ReadyForQuery was inside a transaction block.
func (q *Queue[N]) InBlock() bool { return q.status == 'T' || q.status == 'E' }

// InFailedBlock reports whether that block had failed.
func (q *Queue[N]) InFailedBlock() bool { return q.status == 'E' }

// Idle reports whether the server owes nothing, has no batch open and is outside
// a transaction.
func (q *Queue[N]) Idle() bool {
	return q.count == 0 && !q.open && q.mode == serving && !q.InBlock()
}
