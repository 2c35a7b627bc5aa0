package conversation

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localpg"
)

// A Player plays one case once.
type Player struct {
	Addr     string // of Primary itself, or of a daemon in front of it
	Database string
	Primary  *localpg.Cluster
	Replica  *localpg.Cluster // nil unless the case has one
	Timeout  time.Duration    // for each message
	Slowdown int              // each sleep is this many times longer again

	// Async is for cases where it is open when exactly a notification arrives.
	// Each client's notifications are then listed when it closes.
	Async bool
	// Model, for Async, is the player that played the same lines on PostgreSQL. A
	// client waits for the notifications that it had by then before each line.
	Model *Player

	Spares     Spares // may be nil
	Transcript Transcript

	clients map[string]*client
	played  int            // lines so far
	early   map[moment]int // client.early, for players that have this one as Model
	mu      sync.Mutex     // guards early while the clients finish
}

type moment struct {
	line   int
	client string
}

const lastLine = "a last query on every client"

// Play plays lines and then Finish.
func (p *Player) Play(lines []string) error {
	for _, line := range lines {
		if _, err := p.Line(line); err != nil {
			p.Close()
			return err
		}
	}
	return p.Finish()
}

// Line plays one line and returns what was seen. An error also ends the transcript.
func (p *Player) Line(line string) ([]string, error) {
	if p.clients == nil {
		p.clients, p.early = map[string]*client{}, map[moment]int{}
	}
	seen, err := p.step(line)
	p.played++
	return seen, p.record(line, seen, err)
}

// Finish proves that each client still works, and closes it. They go together,
// because one may be waiting for another's server.
func (p *Player) Finish() error {
	names := slices.Sorted(maps.Keys(p.clients))
	seen, errs := make([][]string, len(names)), make([]error, len(names))
	var clients sync.WaitGroup
	for i, name := range names {
		c := p.clients[name]
		clients.Go(func() {
			errs[i] = p.speak(name, c, ":", "SELECT 'end'")
			if errs[i] == nil && p.Async {
				p.mu.Lock()
				p.early[moment{-1, name}] = len(c.notifications)
				p.mu.Unlock()
				errs[i] = p.catchUp(c, moment{-1, name})
			}
			seen[i] = append(c.take(), c.notifications...)
			p.Spares.keep(c)
		})
	}
	clients.Wait()
	clear(p.clients)
	for i, name := range names {
		errs[i] = p.record(lastLine+": "+name, seen[i], errs[i])
	}
	return errors.Join(errs...)
}

// Close hangs up on every client.
func (p *Player) Close() {
	for _, c := range p.clients {
		c.Close()
	}
}

func (p *Player) record(line string, seen []string, err error) error {
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		seen = append(seen, "stopped: no answer")
	case rig.HungUp(err):
		seen = append(seen, "stopped: connection closed")
	case err != nil:
		seen = append(seen, "stopped: "+err.Error())
	}
	for _, s := range seen {
		p.Transcript = append(p.Transcript, Entry{line, s})
	}
	if err != nil {
		return fmt.Errorf("%s: %w", line, err)
	}
	return nil
}

func (p *Player) step(line string) ([]string, error) {
	head, rest, _ := strings.Cut(line, " ")
	switch head {
	case "sleep":
		d, err := time.ParseDuration(rest + "s")
		time.Sleep(d * time.Duration(1+p.Slowdown))
		return nil, err
	case "direct:":
		return nil, p.behindTheBack(p.Primary, p.Database, rest)
	case "replica:":
		return nil, p.behindTheBack(p.Replica, "postgres", rest)
	case "warm":
		return p.warm(rest)
	case "hit":
		table, line, _ := strings.Cut(rest, " ")
		return p.withTableLocked(table, line)
	}
	if name, ok := strings.CutSuffix(head, ":"); ok {
		return p.act(name, ":", rest)
	}
	verb, rest, _ := strings.Cut(rest, " ")
	return p.act(head, verb, rest)
}

func (p *Player) behindTheBack(server *localpg.Cluster, database, sql string) error {
	if server == nil {
		return errors.New("the case has no replica")
	}
	ctx, cancel := context.WithTimeout(context.Background(), rig.Patience)
	defer cancel()
	_, err := server.Query(ctx, database, strings.ReplaceAll(sql, "$DB", p.Database))
	return err
}

func (p *Player) warm(line string) (all []string, err error) {
	for i := 0; i < 3 && err == nil; i++ {
		var seen []string
		seen, err = p.step(line)
		all = append(all, seen...)
	}
	return all, err
}

// withTableLocked plays a line that only a cache can answer.
func (p *Player) withTableLocked(table, line string) ([]string, error) {
	if p.Addr == p.Primary.Addr() {
		return p.step(line)
	}
	holder, err := rig.Dial(p.Primary.Addr(), p.Database, "user=postgres")
	if err != nil {
		return nil, err
	}
	defer holder.Close()
	if _, err := holder.Query("BEGIN; LOCK " + table); err != nil {
		return nil, err
	}
	return p.step(line)
}
