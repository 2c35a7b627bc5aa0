package soak

import (
	"context"
	"fmt"
	"os/exec"
	"sync/atomic"
	"time"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

// A bench makes transfers with short runs of pgbench, on each node and in each
// query mode in turn. A fault ends a run; the bank's audit judges what it wrote.
type bench struct {
	program string
	nodes   []*rig.Node
	done    atomic.Int64 // runs without an error
	output  []byte       // of the latest run
}

func (b *bench) work(ctx context.Context) error {
	modes := []string{"prepared", "simple", "extended"}
	for run := 0; ctx.Err() == nil; run++ {
		n, mode := b.nodes[run%len(b.nodes)], modes[run/len(b.nodes)%len(modes)]
		if err := b.run(n, mode, run%4 == 3); err != nil {
			return fmt.Errorf("pgbench -M %s at %s: %w", mode, n.Name, err)
		}
	}
	return nil
}

// run lasts about two seconds, unless pgbench is to be killed after one.
func (b *bench) run(n *rig.Node, mode string, kill bool) error {
	limit := 2 * rig.Patience
	if kill {
		limit = time.Second
	}
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	defer cancel()
	cmd := exec.CommandContext(ctx, b.program, "-n", "-M", mode, "-c", "6", "-t", "4", "-R", "12",
		"-D", fmt.Sprint("accounts=", accounts), "-f", "testdata/transfer.sql", n.URL("app", project))
	cmd.Env = localpg.Environ()
	var err error
	switch b.output, err = cmd.CombinedOutput(); {
	case err == nil:
		b.done.Add(1)
	case ctx.Err() == nil:
		time.Sleep(500 * time.Millisecond)
	case !kill:
		return errHung
	}
	return nil
}
