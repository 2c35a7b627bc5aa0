package peer

import (
	"net"
	"slices"
	"time"
)

// standingKind is the stream on which a node sends each new standing.
const standingKind = "standing"

// dismissAfter is how long the clients of a link have once its peer is no longer listed.
const dismissAfter = 30 * time.Second

// phase is where a node is in its life. It only moves forward.
type phase int

const (
	serving  phase = iota
	retiring       // a successor has its address; it serves those who have not reached that one
	draining       // it takes no new clients
)

func (p phase) String() string {
	return [...]string{"up", "retiring", "draining"}[min(max(p, serving), draining)]
}

// standing is what a node says of itself that can change.
type standing struct {
	Phase     phase    `json:"phase"`
	Overlaps  bool     `json:"overlaps"` // an older process of this node still serves
	Advertise string   `json:"advertise"`
	Projects  []string `json:"projects"` // sorted
}

func (s standing) equal(other standing) bool {
	return s.Phase == other.Phase && s.Overlaps == other.Overlaps && s.Advertise == other.Advertise &&
		slices.Equal(s.Projects, other.Projects)
}

// Serves reports whether the peer has a project.
func (l *Link) Serves(project string) bool {
	_, found := slices.BinarySearch(l.standing.Load().Projects, project)
	return found
}

// Draining reports whether the peer should be brought no new clients.
func (l *Link) Draining() bool { return l.phase() >= draining }

func (l *Link) phase() phase {
	if l.dismissed.Load() {
		return draining
	}
	return l.standing.Load().Phase
}

// dismiss has both sides treat the link as draining, and closes it later.
func (l *Link) dismiss() {
	l.dismissed.Store(true)
	l.announce()
	time.AfterFunc(dismissAfter, func() { l.close(errUnlisted) })
}

// announce has this node's standing sent, if it has changed.
func (l *Link) announce() {
	select {
	case l.news <- struct{}{}:
	default:
	}
}

func (l *Link) sendStandings() {
	out := l.Open(standingKind, nil)
	for sent := (standing{Phase: -1}); ; {
		current := l.mesh.announced.Load().standing
		if l.dismissed.Load() {
			current.Phase = draining
		}
		if !current.equal(sent) {
			if err := writeJSON(out, current); err != nil {
				l.close(err)
			}
			sent = current
		}
		select {
		case <-l.news:
		case <-l.ctx.Done():
			return
		}
	}
}

func (l *Link) readStandings(in net.Conn) {
	for {
		next := new(standing)
		if err := readJSON(in, next); err != nil {
			l.close(err)
			return
		}
		if !l.standing.Swap(next).equal(*next) {
			l.mesh.actor.Send(standingChanged{})
		}
		if next.Phase != serving {
			l.leave()
		}
	}
}
