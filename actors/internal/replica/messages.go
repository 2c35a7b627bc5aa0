package replica

import (
	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/actors/internal/replica/wal"
)

type (
	// To the tracker.
	sampleWanted struct{}

	// To a replica.
	sampled     struct{ primary wal.Primary }
	checkPassed struct{}
	checkFailed struct{ cause error }
	dropped     struct{}
	banExpired  struct{ generation uint64 }

	// To either.
	disconnect struct{}
	due        struct{ generation uint64 }
	measured   struct {
		gauge *gauge
		row   []string
		err   error
	}
)

// observer passes what a replica's upstream sees to the replica's actor.
type observer struct{ replica mailbox.Ref }

func (o observer) Passed()            { o.replica.Send(checkPassed{}) }
func (o observer) Failed(cause error) { o.replica.Send(checkFailed{cause}) }
func (o observer) Dropped()           { o.replica.Send(dropped{}) }
