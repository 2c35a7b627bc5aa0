package project

import (
	"context"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/project/compute"
	"github.com/pgbeamd/pgbeamd/actors/internal/project/driver"
	"github.com/pgbeamd/pgbeamd/actors/internal/project/wake"
	"github.com/pgbeamd/pgbeamd/actors/internal/upstream"
)

// perform carries out the compute machine's effects. Waiters come last, to find the gate open.
func (k *keeper) perform(e compute.Effects[waiter]) {
	s := k.sleeper
	if e.Order == compute.Quiesce {
		s.idleFor = e.IdleFor
		k.perform(s.machine.Quiesced(k.isWarden() && k.quiesce(e.IdleFor)))
		return
	}
	if generation := s.machine.Generation(); generation != s.generation {
		s.generation = generation
		stopTimer(&s.timer)
	}
	k.moveGate()
	k.launch(e.Order)
	for _, w := range e.Answered {
		w <- e.Err
	}
}

func (k *keeper) moveGate() {
	s := k.sleeper
	if state := s.machine.State(); state != s.state {
		if s.state, s.since = state, time.Now(); state == compute.Running && !s.told {
			k.announceRunning()
		}
	}
	if s.state == compute.Running {
		k.openGate()
	} else {
		k.gate.position.Store(gateShut)
	}
}

func (k *keeper) openGate() {
	if k.gate.position.Swap(gateOpen) != gateShut || k.services == nil {
		return
	}
	k.services.shared.Primary.Woke()
	for _, d := range k.services.roster.databases {
		d.Cache.Woke()
	}
}

// launch starts the timer or the goroutine that reports the order's outcome. A job has its own
// time limit, and is left to finish if the project stops: half a start or stop helps nobody.
func (k *keeper) launch(order compute.Order) {
	p, s := k.Project, k.sleeper
	generation, place, idleFor := s.generation, k.place(), s.idleFor
	if s.turn == nil && (order == compute.Start || order == compute.Stop) {
		s.turn = wake.NewTurn()
	}
	switch order {
	case compute.ArmSweep:
		s.timer = p.ref.After(k.config.Wake.SweepInterval, outcome{s, sweepDue{generation}})
	case compute.Discover:
		if !place.IsEdge() { // an edge is told
			k.job().Discover(func(running bool) { p.ref.Send(outcome{s, discovered{generation, running}}) })
		}
	case compute.Start:
		k.events.Record("compute", "waking the database")
		go func(job wake.Job) {
			m := start(place, job)
			m.generation = generation
			p.ref.Send(outcome{s, m})
		}(k.job())
	case compute.Stop:
		k.events.Record("compute", "stopping the database")
		go func(job wake.Job) { p.ref.Send(outcome{s, stopped{generation, stopOnceYielded(place, job, idleFor)}}) }(k.job())
	case compute.Quiesce, compute.Nothing:
	}
}

func (k *keeper) job() wake.Job {
	settings := k.config
	return wake.Job{
		Driver:    func() (driver.Driver, error) { return driver.New(settings.Wake, k.log) },
		Ping:      func(ctx context.Context) error { return upstream.Probe(ctx, settings.Upstream) },
		Timeout:   settings.Wake.Timeout,
		TrustStop: settings.Wake.Driver == config.DriverCommand,
		Turn:      k.sleeper.turn,
		Log:       k.log,
	}
}

// quiesce closes every connection to the database, if no client has needed one for idleFor and
// none does now. It reports whether it did.
func (k *keeper) quiesce(idleFor time.Duration) bool {
	s := k.services
	if time.Since(k.sleeper.lastUsed) < idleFor || s != nil && s.listening() {
		return false
	}
	if s == nil {
		return true
	}
	k.gate.position.CompareAndSwap(gateOpen, gateClosing)
	ctx, cancel := briefly()
	defer cancel()
	if !s.shared.Primary.TrySleep(ctx, idleFor) {
		return false
	}
	k.gate.position.Store(gateShut)
	if s.listening() { // since a moment ago
		return false
	}
	s.auth.Disconnect()
	s.shared.Replicas.Load().Disconnect()
	for _, d := range s.roster.databases {
		d.Cache.Disconnect()
		d.Catalog.Disconnect()
	}
	return true
}

func (s *services) listening() bool {
	for _, d := range s.roster.databases {
		if d.Notify.Active() {
			return true
		}
	}
	return false
}
