// Package listeners opens the node's listening sockets, changes the set of them
// all at once, and lends them to a successor.
package listeners

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/node/internal/handover"
)

// Role says what a listener is for, by the name of its setting.
type Role string

// The roles.
const (
	Clients Role = "listen"
	Admin   Role = "admin.listen"
	HTTP    Role = "http.listen"
	Peers   Role = "node.listen"
)

// Want is one address in the settings.
type Want struct {
	Role    Role
	Address string // host:port, or the path of a Unix socket
}

func (w Want) isUnix() bool { return filepath.IsAbs(w.Address) }

// name is how a successor knows the socket.
func (w Want) name() string { return string(w.Role) + " " + w.Address }

// Wanted lists the addresses in c. Those for clients come last, so that whoever
// finds one open finds the others open too.
func Wanted(c *config.Config) []Want {
	wants := []Want{{Admin, c.Admin.Listen}}
	if c.HTTP != nil {
		wants = append(wants, Want{HTTP, c.HTTP.Listen})
	}
	if c.Node != nil && c.Node.Listen != "" {
		wants = append(wants, Want{Peers, c.Node.Listen})
	}
	for _, address := range c.Listen {
		if info, err := os.Stat(address); err == nil && info.IsDir() && filepath.IsAbs(address) {
			address = filepath.Join(address, ".s.PGSQL."+firstPort(c.Listen)) // where libpq looks
		}
		wants = append(wants, Want{Clients, address})
	}
	return wants
}

func firstPort(addresses []string) string {
	for _, address := range slices.Concat(addresses, config.Default().Listen) {
		if !filepath.IsAbs(address) {
			return address[strings.LastIndexByte(address, ':')+1:]
		}
	}
	return ""
}

// Listener is an open socket.
type Listener struct {
	Want
	net.Listener

	// Stop ends whatever accepts on it. The one who starts that sets it.
	Stop func() error
	// Socket is for a successor. Whoever takes the net.Listener over sets it.
	Socket handover.Socket

	shared bool // with a predecessor that is still using it
}

// Set is the open sockets. It belongs to one goroutine at a time.
type Set struct {
	// Inherited holds a predecessor's sockets by name. They are used in place of new ones.
	Inherited map[string]*os.File

	open []*Listener
}

// Update opens what is wanted and closes the rest, or changes nothing. It
// returns the listeners that are new.
func (s *Set) Update(wants []Want) ([]*Listener, error) {
	var kept, added []*Listener
	for _, w := range wants {
		if i := slices.IndexFunc(s.open, func(l *Listener) bool { return l.Want == w }); i >= 0 {
			kept = append(kept, s.open[i])
			continue
		}
		l, err := s.listen(w)
		if err != nil {
			for _, l := range added {
				l.close()
			}
			return nil, fmt.Errorf("%s %s: %w", w.Role, w.Address, err)
		}
		kept, added = append(kept, l), append(added, l)
	}
	for _, l := range s.open {
		if !slices.Contains(kept, l) {
			l.close()
		}
	}
	s.open = kept
	return added, nil
}

func (s *Set) listen(w Want) (*Listener, error) {
	var l net.Listener
	var err error
	inherited := s.Inherited[w.name()]
	switch {
	case inherited != nil:
		l, err = net.FileListener(inherited)
	case w.isUnix():
		l, err = listenUnix(w.Address)
	default:
		l, err = net.Listen("tcp", w.Address)
	}
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, fmt.Errorf("%w; stop what listens there, or choose another address", syscall.EADDRINUSE)
	} else if err != nil {
		return nil, err
	}
	socket, err := l.(syscall.Conn).SyscallConn()
	if err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return &Listener{Want: w, Listener: l, Stop: l.Close, Socket: socket, shared: inherited != nil}, nil
}

func listenUnix(path string) (net.Listener, error) {
	// A process that was killed leaves its socket behind.
	if info, err := os.Lstat(path); err == nil && info.Mode().Type() == fs.ModeSocket {
		if conn, err := net.DialTimeout("unix", path, time.Second); err == nil {
			_ = conn.Close()
		} else if errors.Is(err, syscall.ECONNREFUSED) {
			_ = os.Remove(path)
		}
	}
	l, err := net.ListenUnix("unix", &net.UnixAddr{Net: "unix", Name: path})
	if err != nil {
		return nil, err
	}
	l.SetUnlinkOnClose(false)
	if err := os.Chmod(path, 0o777); err != nil { // as PostgreSQL's: clients still authenticate
		return nil, errors.Join(err, l.Close())
	}
	return l, nil
}

func (l *Listener) close() {
	_ = l.Stop()
	if l.isUnix() && !l.shared {
		_ = os.Remove(l.Address)
	}
}

// Adopt makes the inherited sockets this process's own, and closes those that
// are no longer wanted.
func (s *Set) Adopt() {
	for _, f := range s.Inherited {
		_ = f.Close()
	}
	s.Inherited = nil
	for _, l := range s.open {
		l.shared = false
	}
}

// Addresses returns where the listeners of one role are bound.
func (s *Set) Addresses(role Role) []string {
	var addresses []string
	for _, l := range s.open {
		if l.Role == role {
			addresses = append(addresses, l.Addr().String())
		}
	}
	return addresses
}

// Sockets returns the open sockets by the names that Inherited uses.
func (s *Set) Sockets() map[string]handover.Socket {
	sockets := map[string]handover.Socket{}
	for _, l := range s.open {
		sockets[l.name()] = l.Socket
	}
	return sockets
}

// Close stops listening. The files of Unix sockets stay if they were handed over.
func (s *Set) Close(handedOver bool) {
	for _, l := range s.open {
		l.shared = l.shared || handedOver
		l.close()
	}
	s.open = nil
}

// Retire closes the listeners of one role.
func (s *Set) Retire(role Role) {
	s.open = slices.DeleteFunc(s.open, func(l *Listener) bool {
		if l.Role == role {
			l.close()
		}
		return l.Role == role
	})
}
