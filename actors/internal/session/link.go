package session

import (
	"hash/maphash"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/internal/session/backlog"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/replies"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/rewrite"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/statements"
	"github.com/pgbeamd/pgbeamd/actors/internal/shapes"
	"github.com/pgbeamd/pgbeamd/wire"
)

// link is the server's side of an exchange.
type link struct {
	in         wire.Inbox
	out        []byte
	owed       replies.Queue[note]
	parameters []byte // a ParameterDescription that awaits its RowDescription
	portals    portals
	sample     maphash.Hash // of the current reply, if sampling
	loan
}

// loan is the part of a link that starts afresh with each server.
type loan struct {
	bulk backlog.Bulk // a large text, within link.out

	replica   bool
	discarded bool // DISCARD ALL has just taken the client's startup settings with it
	detaching bool // our Sync ends a batch that is still open for the client
	unusable  bool // it is a replica's that would refuse the client's reads
	listening bool // it may listen for the client, until a probe has ended that
	passing   bool // the tail of a taken message goes to the client; else it is dropped

	inBatch bool // the client has sent extended messages, and no Sync yet
	batches int  // ended by the client during this loan
	// running counts the client's queries among the owed replies.
	running int
	// progress is when the server last began or finished a request.
	progress time.Duration
	bytes    int // of the current reply
	sampling bool
	outcomes outcomes
	claimed  int // the last request that belongs to claimSequences

	traces    traces
	probe     *probe
	unsettled bool // requests were sent since settle last finished
	readyHeld bool // the client's ReadyForQuery waits for settle
}

// note says what to do with one owed reply.
type note struct {
	purpose purpose
	change  change
	capture bool // it is part of the result that fills the cache

	statement *statements.Statement
	prepared  *statements.Prepared
	stray     []byte

	notices   []byte      // go to the client ahead of the reply
	instead   []byte      // go to the client in place of the reply
	failure   *wire.Error // replaces the error that we provoked
	positions rewrite.Positions
	script    *script

	shape   *shapes.Shape
	sampled bool // its shape wants a digest of its rows
	began   time.Duration
}

// purpose is why a request was sent.
type purpose uint8

const (
	forClient purpose = iota // its reply is forwarded
	assisting                // ours, inside the client's batch: only an error is forwarded
	aside                    // ours, a batch of its own: nothing is forwarded
	restoring                // ours: an error ends the session
	probing                  // ours: the rows go to link.probe
)

func (p purpose) String() string {
	return [...]string{"for the client", "assisting", "aside", "restoring", "probing"}[p]
}

func newLink(replica bool) *link {
	l, _ := links.Get().(*link)
	l.replica = replica
	return l
}

// dropLink recycles the link of an idle server.
func (s *session) dropLink() {
	l := s.link
	if l == nil {
		return
	}
	l.in.Reset()
	l.out = keep(l.out)
	l.portals.clear()
	l.loan = loan{traces: traces{written: l.traces.written[:0]}}
	links.Put(l)
	s.link = nil
}

// expect records a request whose bytes the caller puts in link.out. The note is
// valid until the next call.
func (s *session) expect(r replies.Request, p purpose) *note {
	l := s.link
	if !l.owed.Working() {
		l.progress = s.work.now
	}
	l.unsettled = true
	l.outcomes.sent++
	if p == forClient {
		if l.inBatch = !r.EndsBatch(); !l.inBatch {
			l.batches++
		}
		if runs(r) {
			l.running++
		}
	}
	n := l.owed.Push(r)
	n.purpose = p
	return n
}

func runs(r replies.Request) bool {
	return r == replies.Query || r == replies.Execute || r == replies.FunctionCall
}

// ownQuery sends a simple query of ours. No batch of the client's may be open.
func (s *session) ownQuery(sql string, p purpose) {
	s.link.out = wire.AppendQueryBytes(s.link.out, []byte(sql))
	s.server.statements.Unnamed = 0
	s.expect(replies.Query, p)
}

// ownSync ends a batch of ours.
func (s *session) ownSync(p purpose) {
	s.link.out = wire.AppendHeader(s.link.out, 'S', 0)
	s.expect(replies.Sync, p)
}

var noTypes = []byte{0, 0}

// ownParse parses sql under name. It may borrow sql until that is sent.
func (s *session) ownParse(name, sql, types []byte, p purpose) *note {
	if types == nil {
		types = noTypes
	}
	l := s.link
	l.out = wire.AppendHeader(l.out, 'P', len(name)+1+len(sql)+1+len(types))
	l.out = l.bulk.Append(append(append(l.out, name...), 0), sql)
	l.out = append(append(l.out, 0), types...)
	return s.expect(replies.Parse, p)
}

// ownClose closes a statement ('S') or a portal ('P').
func (s *session) ownClose(kind byte, name []byte, p purpose) *note {
	s.link.out = wire.AppendTarget(s.link.out, 'C', kind, name)
	return s.expect(replies.Close, p)
}

// ownRun runs sql as the statement and portal called name.
func (s *session) ownRun(name []byte, sql string, p purpose) {
	l := s.link
	s.ownParse(name, []byte(sql), nil, p)
	l.out = wire.AppendExecute(wire.Bind{Portal: name, Statement: name}.Append(l.out, 0), name)
	s.expect(replies.Bind, p)
	s.expect(replies.Execute, p)
}

// assist runs sql inside the client's batch, and leaves its unnamed statement and
// portal alone.
func (s *session) assist(sql string) {
	s.ownClose('S', statements.Scratch, assisting) // an error may have left it behind
	s.ownRun(statements.Scratch, sql, assisting)
	s.ownClose('P', statements.Scratch, assisting)
	s.ownClose('S', statements.Scratch, assisting)
}

// await holds the first request back until replies have come, and makes sure that
// they do.
func (s *session) await() outcome {
	if l := s.link; l != nil && l.owed.Flush() {
		l.out = wire.AppendHeader(l.out, 'H', 0)
		l.progress = s.work.now
	}
	return held
}
