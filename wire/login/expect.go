package login

import (
	"context"
	"time"

	"github.com/pgbeamd/pgbeamd/wire/socket"
)

// progress is what the input so far means for the function that will read it.
type progress uint8

const (
	partial     progress = iota // it would wait for more
	complete                    // it will return at once, if only with an error
	negotiating                 // it will answer, and wait for more
)

// expect calls read, which may block, once that is worth a goroutine or needs none.
func expect(ctx context.Context, conn *socket.Conn, deadline time.Time, judge func([]byte) progress, read func(context.Context)) {
	var last progress
	conn.Expect(ctx, deadline, func(input []byte) bool {
		last = judge(input)
		return last != partial
	}, func(inTime bool) {
		if inTime && last != negotiating {
			read(ctx)
			return
		}
		conn.Detach()
		go func() {
			ctx, cancel := context.WithDeadline(ctx, deadline)
			defer cancel()
			read(ctx)
		}()
	})
}
