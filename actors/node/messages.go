package node

import (
	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/project"
	"github.com/pgbeamd/pgbeamd/actors/node/internal/handover"
)

// applySettings makes config the running settings, or changes nothing.
type applySettings struct {
	config   *config.Config
	reloaded bool // the file was read again, so certificates and listeners may differ
	reply    chan<- error
}

// beginPeering starts to accept peers, ahead of everyone else.
type beginPeering struct{ reply chan<- error }

// beginServing starts to accept on the listeners, which were only bound so far.
type beginServing struct{ reply chan<- error }

// lendSockets asks for the listening sockets, for a successor.
type lendSockets struct {
	reply chan<- map[string]handover.Socket
}

// linksChanged reports news of the peers.
type linksChanged struct{}

// overlapChanged counts a predecessor or a successor in or out.
type overlapChanged struct {
	by    int
	reply chan<- error
}

// closeListeners stops accepting for good.
type closeListeners struct {
	handedOver bool
	reply      chan<- error
}

// drainProjects has every project see its clients off. The reply does not wait for that.
type drainProjects struct{ reply chan<- error }

// replaceProject spawns a project in place of one that failed.
type replaceProject struct {
	id     string
	failed *project.Project
}
