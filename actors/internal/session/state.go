package session

import (
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/actors/internal/cache"
	"github.com/pgbeamd/pgbeamd/actors/internal/catalog"
	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/backlog"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/channels"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/pins"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/rewrite"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/settings"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/statements"
	"github.com/pgbeamd/pgbeamd/actors/internal/upstream"
	"github.com/pgbeamd/pgbeamd/wire"
	"github.com/pgbeamd/pgbeamd/wire/socket"
	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

// session is all that an idle client costs. Buffers are in work and link, which
// it has only while it needs them.
type session struct {
	system *actor.ActorSystem
	self   mailbox.Ref
	ready  mailbox.Signal
	identity
	belongings
	timing
	life life

	ticket upstream.Ticket
	server *server // in use, or kept for a pinned client
	kept   *server // a session-mode client's own, while server is a replica's

	work     *work
	link     *link
	relaying *relaying // nil unless it is at one end of a stream between nodes
	refresh  *refresh  // nil unless the session exists to refresh a cache entry
}

// identity is fixed at login.
type identity struct {
	conn           *socket.Conn // nil for a refresh, which has no client
	addr           netip.AddrPort
	tls            bool
	mode           config.PoolMode
	project        *Project
	database       *Database
	account        *account.Account
	memo           *memo
	parted, closed func()
}

// belongings are what a direct connection would keep in its backend.
type belongings struct {
	profile    *settings.Profile
	statements statements.Client
	channels   *channels.Set // nil unless it listens
	prepared   *sqlPrepared  // nil unless it has used SQL PREPARE
	pins       pins.Set
	// sequences is the serial under which it last used sequences on a server.
	sequences uint64
	// readsSequences is set once it asked for currval or lastval too late.
	readsSequences bool
	// listensItself is set once a session-mode client's own server may listen.
	listensItself bool
	// hasNatives is set if a statement may be on the server under the client's name.
	hasNatives bool
	// salt keeps apart the statements that it parses under settings of its own.
	salt uint64
}

// life is how far a session is from its end.
type life uint8

const (
	serving  life = iota
	draining      // it ends once it is outside a transaction
	leaving       // the client has gone; what it sent gets a moment to finish
	ending        // this turn is the last
	ended
)

func (l life) String() string {
	return [...]string{"serving", "draining", "leaving", "ending", "ended"}[l]
}

// work is the client's side of an exchange.
type work struct {
	in    wire.Inbox
	out   []byte
	bulk  backlog.Bulk // a large result from the cache, within out
	share backlog.Share
	now   time.Duration // when this turn began

	waiting    wait
	passing    bool // the tail of a taken message goes to the server; else it is dropped
	discarding bool // we failed a batch ourselves, and drop the rest of it
	finished   bool // no more input will be read
	head       head
	batch      batch
	fill       *fill

	scan    sqlscan.Scan
	scanned []byte // the text that scan describes
	edits   []rewrite.Edit
	scratch []byte
	result  []byte // from the cache
	farewell
}

// wait is the message without which no request can go on.
type wait uint8

const (
	forNothing wait = iota
	forServer       // the Ticket
	forVerdict      // catalog.Resolved
	forCache        // cache.Answer
	forScan         // textScanned
	forSpare        // spareOpened
	forHub          // notify.Synced
)

func (w wait) String() string {
	return [...]string{"nothing", "server", "verdict", "cache", "scan", "spare", "hub"}[w]
}

// head is what is known about the first message in the input.
type head struct {
	draft        *statements.Statement // what a Parse would define
	failure      *wire.Error           // it must be answered with this
	preamble     []byte                // goes ahead of an error that it meets while it waits
	answer       *cache.Answer
	host         *upstream.Upstream // the replica to use; nil is the primary
	planned      bool               // cache and replicas were considered
	scannedAside bool               // its text is long, and a goroutine was given it
	admitted     bool               // it has passed the rate limit
	borrowed     bool               // a server was asked for on its behalf
	poolBusy     bool               // none was free

	// due is when to think again about waiting for a server or the cache; 0 for never.
	due                    time.Duration
	wantsSpare, triedSpare bool
}

// batch is what is known about the messages up to the next Sync or Query.
type batch struct {
	began time.Duration
	// epoch is the catalog's, from before any verdict on the batch.
	epoch uint64
	// resolved is the catalog's last answer, which it may not have kept.
	resolved *catalog.Resolved
	// recalled is the statement whose Parse was last answered from memory.
	recalled *statements.Statement
	caching  caching
	// detachable is set if a Flush ends the Parse of a read that may need no primary.
	detachable bool
}

// memo is what the sessions of one account share.
type memo struct {
	known *statements.Known
	// serializable is set if the account's own default keeps it off replicas.
	serializable atomic.Bool
	spareInUse   atomic.Bool
	lastLogin    atomic.Pointer[greeting]
}

var (
	works = sync.Pool{New: func() any { return new(work) }}
	links = sync.Pool{New: func() any { return new(link) }}

	serials atomic.Uint64
	started = time.Now()
)

// newSerial returns a number that is not 0 and is never returned again.
func newSerial() uint64 { return serials.Add(1) }

// clock is the monotonic time.
func clock() time.Duration { return time.Since(started) }

// keep empties a buffer for reuse, unless one large message has blown it up.
func keep(buf []byte) []byte {
	if cap(buf) > 2*maxUnsent {
		return nil
	}
	return buf[:0]
}
