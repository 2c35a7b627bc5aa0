package statements

import (
	"bytes"
	"container/list"
	"crypto/rand"
	"slices"
	"strconv"
	"strings"
)

// The bounds of what one server keeps prepared for all its clients.
const (
	maxPrepared      = 1000
	maxPreparedBytes = 16 << 20
)

// prefix begins every name of ours. It is random, so that no client's own name
// meets one by accident.
var prefix = "pgbeam_" + strings.ToLower(rand.Text()[:6]) + "_"

var (
	// Scratch names the statement and the portal of a step of our own.
	Scratch = []byte(prefix + "step")
	// Missing names a statement that no server has.
	Missing = []byte(prefix + "none")
)

// IsOurs reports whether name is one that we give to statements.
func IsOurs(name []byte) bool { return bytes.HasPrefix(name, []byte(prefix)) }

// Prepared is a statement that a server has under a name of ours.
type Prepared struct {
	Name []byte
	// Description is nil until the server has answered.
	Description *Description

	key   Key
	size  int
	place *list.Element
}

// Server is the statements that one server has. The least recently used make way
// for new ones. The zero Server has none.
type Server struct {
	// Unnamed is the Serial of the unnamed statement, or 0 if it could be anyone's.
	Unnamed uint64

	prepared map[Key]*Prepared
	byUse    list.List // of *Prepared, most recent first
	bytes    int
	serial   uint64
	strays   [][]byte
}

// Find returns the statement prepared under key, or nil.
func (s *Server) Find(key Key) *Prepared {
	p := s.prepared[key]
	if p != nil {
		s.byUse.MoveToFront(p.place)
	}
	return p
}

// Add names a statement that is about to be parsed. Those that it displaces
// become strays.
func (s *Server) Add(key Key, size int) *Prepared {
	if old := s.prepared[key]; old != nil {
		s.Remove(old)
	}
	for len(s.prepared) >= maxPrepared || len(s.prepared) > 0 && s.bytes+size > maxPreparedBytes {
		oldest, _ := s.byUse.Back().Value.(*Prepared)
		s.Remove(oldest)
	}
	if s.prepared == nil {
		s.prepared = map[Key]*Prepared{}
	}
	s.serial++
	p := &Prepared{Name: strconv.AppendUint([]byte(prefix), s.serial, 10), key: key, size: size}
	p.place, s.prepared[key] = s.byUse.PushFront(p), p
	s.bytes += size
	return p
}

// Remove makes p a stray.
func (s *Server) Remove(p *Prepared) {
	if s.prepared[p.key] != p {
		return
	}
	delete(s.prepared, p.key)
	s.byUse.Remove(p.place)
	s.bytes -= p.size
	s.Stray(p.Name)
}

// Distrust makes every statement a stray.
func (s *Server) Distrust() {
	for _, p := range s.prepared {
		s.Remove(p)
	}
}

// Deallocated records that the server dropped all its named statements.
func (s *Server) Deallocated() { *s = Server{Unnamed: s.Unnamed, serial: s.serial} }

// Stray records a name that the server may have and nobody needs. It must be
// closed before the next request.
func (s *Server) Stray(name []byte) { s.strays = append(s.strays, name) }

// Gone records that the server dropped name by itself, so that the name may be
// someone else's by the time the strays are closed.
func (s *Server) Gone(name []byte) {
	s.strays = slices.DeleteFunc(s.strays, func(stray []byte) bool { return bytes.Equal(stray, name) })
}

// TakeStrays returns the names to close now.
func (s *Server) TakeStrays() [][]byte {
	strays := s.strays
	s.strays = nil
	return strays
}
