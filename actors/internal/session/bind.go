package session

import (
	"bytes"

	"github.com/pgbeamd/pgbeamd/actors/internal/catalog"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/replies"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/statements"
	"github.com/pgbeamd/pgbeamd/actors/internal/shapes"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

// maxSpecialPortals bounds the portals of one transaction that hold commands.
const maxSpecialPortals = 10_000

// portals remembers what Execute needs to know. A portal ends with its
// transaction, so none has to follow a client to another server.
type portals struct {
	special map[string]*script // those that hold a COPY FROM STDIN or a command
	last    []byte             // the name of the newest
	shape   *shapes.Shape      // its statistics
	sampled bool               // they want a digest of its rows
}

func (p *portals) clear() { p.special, p.shape = nil, nil }

// bind handles a Bind. Its values are streamed unless one may name a setting.
func (s *session) bind(f wire.Frame) outcome {
	b, ok := wire.ViewBind(f.Body)
	switch {
	case !ok && (f.Whole() || len(f.Body) > 2*maxSmall):
		return s.fail(f, malformed())
	case !ok:
		return short
	case s.unsure(b.Statement):
		return s.await()
	}
	st := s.statements.Find(b.Statement)
	if st == nil {
		return s.bindForeign(f, b)
	}
	t := subjectOf(st)
	if st.Summary.Effects&(sqlscan.Sets|sqlscan.SetsLocal) != 0 && !f.Whole() {
		if f.Size > maxSQL {
			return s.fail(f, wire.LimitExceeded("parameters of a statement that changes settings", "64 MiB"))
		}
		return short
	}
	verdict, o := s.approve(f, t, st, b)
	if o != undecided {
		return o
	}
	sc, err := s.portalScript(t)
	if err != nil {
		return s.fail(f, err)
	}
	s.prime(t, verdict)
	onServer, ready := s.locate(b.Statement, st)
	if !ready {
		return s.await()
	}
	s.trace(t, verdict, b)
	if sc.executes() {
		s.lendNames(sc, false)
		s.traceExecuted(sc)
	}
	p := &s.link.portals
	p.bound(b.Portal, sc, s.shapeOf(t, verdict))
	p.sampled = f.Whole() && s.samples(p.shape, t, verdict, b.Tail)
	return s.sendBind(f, b, st, onServer)
}

// bindForeign handles a Bind of a name that no Parse defined. It is one from SQL
// PREPARE, or an error.
func (s *session) bindForeign(f wire.Frame, b wire.Bind) outcome {
	if !s.hold() {
		return held
	}
	onServer, _ := s.locate(b.Statement, nil)
	if len(b.Statement) > 0 && !s.server.relayed() {
		s.traceUnknown(&catalog.Verdict{WritesAnything: s.namesNatively() || statements.IsOurs(b.Statement)})
	}
	s.link.portals.bound(b.Portal, nil, nil)
	return s.sendBind(f, b, nil, onServer)
}

func (s *session) sendBind(f wire.Frame, b wire.Bind, st *statements.Statement, at place) outcome {
	n := s.expect(replies.Bind, forClient)
	n.statement, n.prepared, n.positions = st, at.prepared, s.positionsOf(st)
	b.Statement = at.name
	s.link.out = b.Append(s.link.out, f.Size-len(f.Body))
	s.work.in.Take(f)
	return s.took(f.Kind, true)
}

func (s *session) portalScript(t subject) (*script, *wire.Error) {
	if !t.has(sqlscan.Commands | sqlscan.CopyIn) {
		return nil, nil
	}
	if len(s.link.portals.special) >= maxSpecialPortals {
		return nil, wire.LimitExceeded("portals for utility commands in one transaction", maxSpecialPortals)
	}
	if t.has(sqlscan.CopyIn) {
		return &script{barrier: true}, nil
	}
	return s.scriptFor(s.scan(t.sql))
}

func (p *portals) bound(name []byte, sc *script, shape *shapes.Shape) {
	p.last, p.shape = append(p.last[:0], name...), shape
	switch {
	case sc == nil:
		delete(p.special, string(name))
	case p.special == nil:
		p.special = map[string]*script{string(name): sc}
	default:
		p.special[string(name)] = sc
	}
}

// execute handles an Execute.
func (s *session) execute(f wire.Frame) outcome {
	w := s.work
	portal, limit, ok := wire.ViewExecute(f.Body)
	if !ok {
		return s.fail(f, malformed())
	}
	if !s.hold() {
		return held
	}
	l := s.link
	sc := l.portals.special[string(portal)]
	if sc.namesStatements() && s.unsure(statements.Missing) {
		return s.await()
	}
	if l.running > 0 && s.project.Config.Load().QueryTimeout > 0 {
		s.await() // the server tells us that the last query is over only if it must flush
	}
	before, after := sc.around()
	for _, sql := range before {
		s.assist(sql)
	}
	s.lendNames(sc, false)
	if w.fill.describing() {
		l.out = wire.AppendTarget(l.out, 'D', 'P', portal)
		s.expect(replies.Describe, assisting).capture = true
	}
	n := s.expect(replies.Execute, forClient)
	n.script, n.capture, n.notices = sc, w.fill.sending(false), s.cacheNotice(nil)
	if bytes.Equal(portal, l.portals.last) {
		n.shape, n.began, l.portals.shape = l.portals.shape, w.batch.began, nil
		n.sampled = n.shape != nil && l.portals.sampled && limit == 0
	}
	if sc.bars() {
		l.owed.Bar()
	}
	s.forward(f)
	for _, sql := range after {
		s.assist(sql)
	}
	return taken
}
