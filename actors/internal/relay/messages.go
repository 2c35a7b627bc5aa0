package relay

import (
	"net/netip"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/internal/catalog"
	"github.com/pgbeamd/pgbeamd/actors/internal/project/auth"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

// These messages belong to the version that nodes agree on when they connect.

// From an edge to its home node.
const (
	// Screen asks whether a client at that address may log in.
	Screen Procedure[netip.Addr, Admitted[None]] = "project/screen"
	// Prove is auth.Home.Prove.
	Prove Procedure[auth.Login, Admitted[auth.Attestation]] = "project/prove"
	// Verifier is auth.Home.Verifier.
	Verifier Procedure[Role, Admitted[auth.Verifier]] = "project/verifier"
	// Judge is catalog.Home.Ask.
	Judge Procedure[Question, catalog.Answer] = "project/judge"
	// Sessions carry the requests of a client that has logged in at the edge.
	Sessions Channel[Session] = "project/session"
	// Tunnels carry a bridged client, from its startup packet on.
	Tunnels Channel[Tunnel] = "project/tunnel"
	// Cancel cancels the request on the session or tunnel with that ID.
	Cancel Procedure[uint64, None] = "project/cancel"
)

// Between any nodes.
const (
	// Purge ends the peer's cached results.
	Purge Procedure[Purging, None] = "project/purge"
	// Wake asks the warden to start the database.
	Wake Procedure[None, Outcome] = "project/wake"
	// Sleep asks the warden to stop it now.
	Sleep Procedure[None, Outcome] = "project/sleep"
	// Idle asks how long ago the peer last needed the database. It is 0 while it does.
	Idle Procedure[None, time.Duration] = "project/idle"
	// Yield asks the peer to close its connections, if it has been idle that long, and to
	// ask the warden before it makes another. The reply says whether it did.
	Yield Procedure[time.Duration, bool] = "project/yield"
	// Running says that the database runs.
	Running Procedure[None, None] = "project/running"
)

// None is a request or reply with no content.
type None struct{}

// Admitted is the answer for a client that the home node let in.
type Admitted[T any] struct {
	Answer T
	// Allowed is the home node's allowed_cidrs, for the logins that it is not asked about.
	Allowed []netip.Prefix
}

// Role is the user that a client claims to be.
type Role struct {
	Addr netip.Addr
	User string
}

// Account is a user whom the edge has seen proved.
type Account struct {
	Database   string
	Credential login.Credential
}

// Question is about a text that a user sent.
type Question struct {
	Account Account
	Text    catalog.Question
}

// Session heads a relayed client's stream.
type Session struct {
	ID      uint64
	Account Account
	Addr    netip.AddrPort
	Opening []byte
}

// Tunnel heads a bridged client's stream.
type Tunnel struct {
	ID       uint64
	Database string
	Addr     netip.AddrPort
	TLS      bool
}

// Purging is a purge of one table's results, or of all.
type Purging struct {
	Table string
	// Forward has a home node pass it on, since an edge may reach no other node.
	Forward bool
}

// Outcome is how a wake or a stop went. The zero value is success.
type Outcome struct {
	NoWake   bool // the peer has no [wake], or is an edge
	Conflict bool
	Failure  string
}
