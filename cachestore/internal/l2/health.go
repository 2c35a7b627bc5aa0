package l2

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/valkey-io/valkey-go"
)

const (
	// Patience is how long a query may wait for the server.
	Patience = 150 * time.Millisecond
	// slowCall is the time beyond which a call counts against the server.
	slowCall = 50 * time.Millisecond

	// A slow call adds strike to the score and a quick one takes 1 away, so three
	// in a row reach scoreLimit, and so does one hung server of a cluster.
	strike     = 8
	scoreLimit = 3 * strike

	maxCalls  = 192 // their commands fit valkey-go's ring, which blocks when full
	maxUnsent = 64 << 20
)

var (
	errDown = errors.New("not connected")
	errBusy = errors.New("too many calls in flight")
)

// Connected reports whether the link is up, however slow.
func (l *Link) Connected() bool { return l != nil && l.client.Load() != nil }

// Usable reports whether a query should wait for a look-up. A nil Link never is.
func (l *Link) Usable() bool { return l.Connected() && l.score.Load() < scoreLimit }

// call sends commands together, and returns by the end of ctx whatever the
// client does. If keys are given, the call's speed counts towards Usable, and
// they are what a probe tries after it was slow.
func (l *Link) call(ctx context.Context, keys []string, build func(valkey.Builder) valkey.Commands) ([]valkey.ValkeyResult, error) {
	client := l.client.Load()
	if client == nil {
		return nil, errDown
	}
	if l.calls.Add(1) > maxCalls {
		l.calls.Add(-1)
		return nil, errBusy
	}
	began := time.Now()
	done := make(chan []valkey.ValkeyResult, 1)
	go func() {
		defer l.calls.Add(-1)
		done <- (*client).DoMulti(ctx, build((*client).B())...)
	}()

	var replies []valkey.ValkeyResult
	var err error
	select {
	case replies = <-done:
		err = l.inspect(replies)
	case <-ctx.Done():
		err = ctx.Err()
	}
	if keys != nil {
		l.judge(keys, err != nil || time.Since(began) > slowCall)
	}
	return replies, err
}

// inspect returns a failure to get a reply. A refusal is the caller's to read.
func (l *Link) inspect(replies []valkey.ValkeyResult) error {
	for _, reply := range replies {
		err := reply.Error()
		refusal, refused := valkey.IsValkeyErr(err)
		switch {
		case err == nil:
		case !refused:
			return err
		case strings.Contains(refusal.Error(), "READONLY"):
			// The server was demoted, and its name may lead elsewhere by now.
			l.demoted.Store(true)
		default:
			l.refusals.Warn().Err(err).Msg("L2 refused a command")
		}
	}
	return nil
}

func (l *Link) judge(keys []string, slow bool) {
	if slow {
		l.suspects.Store(&keys)
		if score := l.score.Add(strike); score >= scoreLimit && score-strike < scoreLimit {
			l.log.Warn().Msg("L2 is slow; queries go on without it")
		}
	} else if score := l.score.Load(); score > 0 && score < scoreLimit {
		l.score.CompareAndSwap(score, score-1)
	}
}

// probe makes the link usable again once the servers of the last slow call
// answer quickly.
func (l *Link) probe(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, slowCall/2)
	defer cancel()
	_, err := l.call(ctx, nil, func(b valkey.Builder) (commands valkey.Commands) {
		for _, key := range *l.suspects.Load() {
			commands = append(commands, b.Exists().Key(key).Build())
		}
		return commands
	})
	if err == nil {
		l.score.Store(0)
		l.log.Info().Msg("L2 is quick again")
	}
}
