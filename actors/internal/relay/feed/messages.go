package feed

import (
	"time"

	"github.com/pgbeamd/pgbeamd/actors/internal/cache"
	"github.com/pgbeamd/pgbeamd/actors/internal/relay"
)

// Subscriptions each carry one Greeting and then news downstream, and wishes upstream.
const Subscriptions relay.Channel[Request] = "project/feed"

// pace is the least time between two messages, in which changes merge.
const pace = 2 * time.Millisecond

// Request heads a subscription.
type Request struct {
	Database string
	Edge     bool
}

// Greeting says that every change from now on will be sent.
type Greeting struct {
	QuietFor time.Duration // how long the publisher has committed nothing
	HasL2    bool
}

// news is from the publisher. Its change comes before its standing.
type news struct {
	Change   Change
	Stands   bool // Standing is set
	Standing cache.Standing
}

// wish is from an edge.
type wish struct {
	Change  Change         // it committed directly
	Vouch   *relay.Account // it is about to fill its cache
	Recheck bool           // it is using verdicts
}
