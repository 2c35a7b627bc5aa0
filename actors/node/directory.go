package node

import (
	"context"
	"crypto/tls"
	"errors"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/admin"
	"github.com/pgbeamd/pgbeamd/actors/internal/peer/trust"
	"github.com/pgbeamd/pgbeamd/actors/internal/project"
	"github.com/pgbeamd/pgbeamd/actors/node/internal/route"
)

// directory is all that a login needs to know. It is never changed, only replaced.
type directory struct {
	config      *config.Config
	routes      route.Table
	projects    map[string]*project.Project
	certificate *tls.Certificate
	listen      []string // as bound
	admin       string

	credentials *trust.Credentials // for peers; nil for a lone node
	advertise   string
}

// phase is where a node is in its life. It only moves forward.
type phase int32

const (
	starting   phase = iota
	serving          // new clients are welcome
	handedOver       // a successor takes new clients; logins under way still finish
	draining         // new clients are refused
)

func (p phase) String() string {
	return [...]string{"starting", "serving", "handed over", "draining"}[p]
}

func (n *node) enter(p phase) { n.phase.Store(int32(p)) }

func (n *node) now() phase { return phase(n.phase.Load()) }

// Apply implements admin.Node. It cannot be called off, since the answer must
// say whether the settings are in force.
func (n *node) Apply(_ context.Context, c *config.Config, reloaded bool) error {
	return n.ask(func(reply chan<- error) any { return applySettings{c, reloaded, reply} })
}

// Project implements admin.Node.
func (n *node) Project(id string) (admin.Project, bool) {
	if d := n.directory.Load(); d != nil && d.projects[id] != nil {
		return d.projects[id], true
	}
	return nil, false
}

// Ready implements admin.Node. After a handover the address is still served, by the successor.
func (n *node) Ready() error {
	if p := n.now(); p != serving && p != handedOver {
		return errors.New(p.String())
	}
	return nil
}

// Describe implements admin.Node.
func (n *node) Describe() api.Node {
	status := n.store.Status()
	described := api.Node{Cache: api.NodeCache{
		MemoryBytes: status.Allocated, Entries: status.Entries, Evictions: status.Evictions, L2: status.L2,
	}}
	if d := n.directory.Load(); d != nil {
		described.Listen, described.Address = d.listen, d.advertise
	}
	described.State = api.NodeUp
	if n.now() == draining {
		described.State = api.NodeDraining
	}
	return described
}
