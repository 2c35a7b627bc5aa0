package project

import (
	"context"
	"fmt"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/actors/internal/cache"
	"github.com/pgbeamd/pgbeamd/actors/internal/project/auth"
	"github.com/pgbeamd/pgbeamd/actors/internal/project/limit"
	"github.com/pgbeamd/pgbeamd/actors/internal/project/parking"
	"github.com/pgbeamd/pgbeamd/actors/internal/relay"
	"github.com/pgbeamd/pgbeamd/actors/internal/replica"
	"github.com/pgbeamd/pgbeamd/actors/internal/session"
	"github.com/pgbeamd/pgbeamd/actors/internal/shapes"
	"github.com/pgbeamd/pgbeamd/actors/internal/upstream"
)

const (
	// childPatience bounds the actor's wait for an inline child, which never blocks.
	childPatience = 5 * time.Second
	// A parked project keeps this many events and shapes.
	parkedEvents = 16
	parkedShapes = 16
)

func briefly() (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.Background(), childPatience)
}

// services is all that a project builds for its clients, and drops when it parks.
type services struct {
	project  *Project
	shared   session.Project
	auth     *auth.Authenticator
	throttle *limit.Throttle
	rate     limit.Rate
	edge     *relay.Edge // nil on a lone node

	// The rest is the actor's.
	end       context.CancelFunc
	unwatch   func()
	route     route
	roster    roster
	vital     map[string]bool // the IDs of the children that are no sessions
	tidyTimer *time.Timer
}

// history is what outlasts parking.
type history struct {
	shapes *shapes.Table
	cache  cache.Counters

	// The rest is the actor's.
	logins       uint64
	transactions uint64 // of earlier upstreams
	waitSeconds  float64
}

// vitalSpawner notes the children that it spawns in services.vital.
type vitalSpawner struct {
	actor.SpawnerContext
	vital map[string]bool
}

func (s vitalSpawner) Spawn(props *actor.Props) *actor.PID {
	pid := s.SpawnerContext.Spawn(props)
	s.vital[pid.Id] = true
	return pid
}

func (s *services) spawner(ctx actor.Context) actor.SpawnerContext { return vitalSpawner{ctx, s.vital} }

// live carries out the parking machine's order.
func (k *keeper) live(order parking.Order) {
	if order != parking.Nothing {
		stopTimer(&k.parkTimer)
	}
	switch order {
	case parking.Resume: // admit assembles the services, as it has to after a collapse too
		k.events.Record("project", "resumed")
	case parking.StartTimer:
		if k.config.ParkAfter > 0 && !k.draining {
			k.parkTimer = k.ref.After(k.config.ParkAfter, parkDue{k.parking.Generation()})
		}
	case parking.Park:
		k.dismantle()
		k.clients = nil
		k.events.Record("project", "parked")
		k.events.Trim(parkedEvents)
		k.history.shapes.Trim(parkedShapes)
	case parking.StopTimer, parking.Nothing:
	}
}

func (k *keeper) parkNow() error {
	switch {
	case len(k.clients) > 0:
		return fmt.Errorf("%w: the project has clients (%d)", api.ErrConflict, len(k.clients))
	case k.parking.State() == parking.Busy:
		return fmt.Errorf("%w: the project is active on an edge", api.ErrConflict)
	}
	k.live(k.parking.Asked())
	return nil
}

func (k *keeper) assemble(ctx actor.Context) {
	if k.history == nil {
		k.history = &history{shapes: shapes.New()}
	}
	life, end := context.WithCancel(context.Background())
	s := &services{project: k.Project, end: end, throttle: limit.NewThrottle(), roster: newRoster(), vital: map[string]bool{}}
	k.services = s
	s.rate.Set(k.config.QueriesPerSecond, k.config.Burst)
	s.shared.Config.Store(k.config)
	s.shared.Global = s.tellGlobal
	s.shared.Shapes, s.shared.Limiter, s.shared.Log = k.history.shapes, &s.rate, k.log
	s.shared.Primary = upstream.Spawn(s.spawner(ctx), upstream.Options{Config: k.config, Gate: &k.gate, Events: k.events, Log: k.log})
	if k.paused {
		k.pauseNew(s.shared.Primary.Pause)
	}
	options := auth.Options{
		Config: &s.shared.Config, Upstream: s.shared.Primary, Throttle: s.throttle,
		Enroll: s.enroll, Asleep: k.gate.Asleep, Await: k.gate.awaitFor, Log: k.log,
	}
	if k.mesh != nil {
		s.edge = &relay.Edge{Mesh: k.mesh, Config: &s.shared.Config}
		options.Home = s.edge
	}
	s.auth = auth.New(life, options)
	s.tidyTimer = k.ref.After(tidyInterval, tidyDue{s})
	s.unwatch = k.mesh.Watch(func() { k.ref.Send(linksChanged{}) })
	if k.reroute(ctx); !s.route.relays() {
		k.replaceReplicas(ctx)
	}
}

// replaceReplicas starts a new rotation, or none on an edge that relays.
func (k *keeper) replaceReplicas(ctx actor.Context) {
	var fresh *replica.Rotation
	if !k.services.route.relays() {
		fresh = k.spawnReplicas(ctx)
	}
	old := k.services.shared.Replicas.Swap(fresh)
	fresh.Wrote(nil, true) // for all that only the old one was told
	k.retire(old)
}

func (k *keeper) spawnReplicas(ctx actor.Context) *replica.Rotation {
	s := k.services
	rotation := replica.Spawn(s.spawner(ctx), replica.Options{Config: k.config, Primary: s.shared.Primary, Events: k.events, Log: k.log})
	if k.paused {
		k.pauseNew(rotation.Pause)
	}
	return rotation
}

// pauseNew pauses a child that has no server yet, and so answers at once.
func (k *keeper) pauseNew(pause func(context.Context) error) {
	ctx, cancel := briefly()
	defer cancel()
	_ = pause(ctx) // the pause is in force even if the answer is late
}

func (k *keeper) dismantle() {
	s := k.services
	if s == nil {
		return
	}
	k.services = nil
	ctx, cancel := briefly()
	defer cancel()
	if last, err := s.shared.Primary.Status(ctx); err == nil {
		k.history.transactions += last.Transactions
		k.history.waitSeconds += last.WaitSeconds
		k.sleeper.used(last.LastUsed)
	}
	s.end()
	s.unwatch()
	stopTimer(&s.tidyTimer)
	s.auth.Disconnect()
	for _, d := range s.roster.databases {
		d.stop()
	}
	k.retire(s.shared.Replicas.Load())
	s.shared.Primary.Stop()
}

// retire stops a rotation and keeps its counts.
func (k *keeper) retire(rotation *replica.Rotation) {
	ctx, cancel := briefly()
	defer cancel()
	if last, err := rotation.Status(ctx); err == nil {
		k.history.transactions += last.Transactions
		k.history.waitSeconds += last.WaitSeconds
	}
	rotation.Stop()
}
