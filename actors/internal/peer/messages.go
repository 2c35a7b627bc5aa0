package peer

// configure puts settings in force.
type configure struct {
	settings Settings
	done     chan<- struct{}
}

// awaitDials is answered once every listed peer has been tried.
type awaitDials struct{ done chan<- struct{} }

// advance moves this node to a later phase.
type advance struct {
	to   phase
	done chan<- struct{}
}

// succeeded reports that this node's older processes have gone.
type succeeded struct{ done chan<- struct{} }

// stop closes every link and ends the actor.
type stop struct{}

// resolved gives the addresses that an entry of Settings.Peers now stands for.
// With an error, the last answer holds.
type resolved struct {
	entry     *entry
	addresses []string
	err       error
}

// dialFailed reports an attempt that made no link.
type dialFailed struct {
	target *target
	err    error
}

// linked hands over a link that has finished its handshake.
type linked struct {
	link *Link
	done chan<- struct{}
}

// unlinked reports the end of a link.
type unlinked struct{ link *Link }

// standingChanged reports that a peer has sent a new standing.
type standingChanged struct{}

// describe asks what is known of each peer.
type describe struct{ reply chan<- []Status }

// The rest are for a link's actor.

// carry starts a link that the peer actor has taken on.
type carry struct{}

// flush is answered once the peer has read all that the link has sent.
type flush struct{ done chan<- struct{} }
