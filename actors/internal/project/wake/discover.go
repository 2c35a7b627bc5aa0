package wake

import (
	"context"
	"runtime/debug"
	"sync"

	"github.com/pgbeamd/pgbeamd/actors/internal/project/driver"
)

const (
	// maxLookouts bounds the discoveries under way.
	maxLookouts = 64
	// longRun is the number of discoveries in a row whose garbage is worth giving back. A daemon
	// with only parked projects allocates too little to collect it soon.
	longRun = 1000
)

// lookouts is the process's line of discoveries. Those of all projects are due when the daemon
// starts, and a waiting goroutine for each would cost more than the projects do.
var lookouts line

// Discover finds out in the background whether the database is running, or on its way there,
// without waking it.
func (j Job) Discover(report func(running bool)) {
	lookouts.add(func() { report(j.discover(context.Background())) })
}

func (j Job) discover(ctx context.Context) (running bool) {
	defer j.survive(new(error))
	wait := min(j.Timeout, 3*patience)
	d, _ := j.Driver() // a driver that cannot be made says why at the first wake
	if supervisor, ok := d.(driver.Supervisor); ok {
		ctx, cancel := context.WithTimeout(ctx, wait)
		defer cancel()
		if started, err := supervisor.Started(ctx); err == nil {
			return started
		}
	}
	return j.Ping.findsProcess(ctx, wait)
}

// line runs tasks in order, on goroutines that last only while there are tasks.
type line struct {
	mutex   sync.Mutex
	tasks   []func()
	workers int
	run     int // tasks since there last was no worker
}

func (l *line) add(task func()) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.tasks = append(l.tasks, task)
	l.run++
	if l.workers < maxLookouts {
		l.workers++
		go func() {
			for task := l.next(); task != nil; task = l.next() {
				task()
			}
		}()
	}
}

// next returns nil to a worker that is to end.
func (l *line) next() (task func()) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if len(l.tasks) == 0 {
		l.tasks = nil
		if l.workers--; l.workers == 0 {
			if l.run >= longRun {
				go debug.FreeOSMemory()
			}
			l.run = 0
		}
		return nil
	}
	task, l.tasks[0], l.tasks = l.tasks[0], nil, l.tasks[1:]
	return task
}
