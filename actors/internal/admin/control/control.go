package control

import (
	"cmp"
	"context"
	"errors"
	"os"
	"path/filepath"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/rs/zerolog"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/mailbox"
	"github.com/pgbeamd/pgbeamd/actors/internal/store"
)

// The files of the store in state_dir.
const (
	storeFile   = "store.jsonl"
	controlCopy = "control.jsonl"
)

const (
	syncRetry = time.Second
	// editTimeout is how long a caller waits for an edit, its turn included.
	editTimeout = time.Minute
)

// Options is what the admin actor needs.
type Options struct {
	System *actor.ActorSystem
	Node   Node
	// Config is the file's settings. Load reads them again, and is nil if there
	// is no file.
	Config  *config.Config
	Load    func() (*config.Config, error)
	Version string
	Log     zerolog.Logger
}

// Control is the handle of the admin actor, for use from any goroutine.
type Control struct {
	options  Options
	reloaded func(*config.Config)
	started  time.Time
	store    store.Store // used only inside edits, but for Follow
	actor    mailbox.Ref
	stop     context.CancelFunc
}

// Start reads the store, gives the node its first settings and spawns the
// actor. reloaded is called with the settings of each reload that succeeds.
func Start(ctx context.Context, o Options, reloaded func(*config.Config)) (*Control, error) {
	c := &Control{options: o, reloaded: reloaded, started: time.Now()}
	first, err := c.openStore(ctx)
	if err == nil {
		err = c.apply(ctx, new(view), first, false)
	}
	if err != nil {
		if c.store != nil {
			c.store.Close()
		}
		return nil, err
	}
	life, stop := context.WithCancel(context.WithoutCancel(ctx))
	props := mailbox.Slow(func() actor.Actor { return &adminActor{life: life, log: o.Log, view: first} }, o.Log)
	c.actor, c.stop = mailbox.To(o.System, o.System.Root.SpawnPrefix(props, "admin")), stop
	go c.follow(life)
	return c, nil
}

// openStore starts from the local copy if the control database is down.
func (c *Control) openStore(ctx context.Context) (*view, error) {
	file := c.options.Config
	local := store.NewFile(filepath.Join(file.StateDir, storeFile))
	c.store = local
	if file.ControlURL != "" {
		local = store.NewFile(filepath.Join(file.StateDir, controlCopy))
		shared, err := store.NewPostgres(file.ControlURL, local, c.options.Log)
		if err != nil {
			return nil, err
		}
		c.store = shared
	}
	snapshot, err := c.store.Load(ctx)
	var down error
	if errors.Is(err, store.ErrUnavailable) && file.ControlURL != "" {
		c.options.Log.Warn().Err(err).Msg("starting from the local copy of the control database")
		down = err
		snapshot, err = local.Load(ctx)
	}
	if err != nil {
		return nil, err
	}
	first := new(view).merge(file, snapshot)
	first.storeErr = down
	return first, nil
}

// follow brings in other daemons' changes, and keeps trying after a failure.
func (c *Control) follow(life context.Context) {
	changed := make(chan struct{}, 1)
	go c.store.Follow(life, func() {
		select {
		case changed <- struct{}{}:
		default:
		}
	})
	var retry <-chan time.Time
	for {
		select {
		case <-life.Done():
			return
		case <-changed:
		case <-retry:
		}
		if retry = nil; c.edit(life, c.sync) != nil {
			retry = time.After(syncRetry)
		}
	}
}

// Stop ends the actor once the running edit has given up.
func (c *Control) Stop(ctx context.Context) {
	c.stop()
	_ = c.edit(ctx, func(context.Context, *view) (*view, error) {
		c.store.Close()
		return nil, nil
	})
	c.actor.Stop()
}

func (c *Control) view(ctx context.Context) (*view, error) {
	return mailbox.Ask(ctx, c.actor, func(reply chan<- *view) any { return viewAsked{reply} })
}

func (c *Control) edit(ctx context.Context, run edit) error {
	ctx, cancel := context.WithTimeout(ctx, editTimeout)
	defer cancel()
	outcome, err := mailbox.Ask(ctx, c.actor, func(reply chan<- error) any { return &editAsked{ctx, run, reply} })
	return cmp.Or(err, outcome)
}

// Ready returns nil, or why the node takes no clients.
func (c *Control) Ready() error { return c.options.Node.Ready() }

// Version returns the daemon's version.
func (c *Control) Version() string { return c.options.Version }

// Config returns the settings in force, the API's projects included.
func (c *Control) Config(ctx context.Context) (*config.Config, error) {
	v, err := c.view(ctx)
	if err != nil {
		return nil, err
	}
	return v.effective, nil
}

// Node describes this daemon.
func (c *Control) Node(ctx context.Context) (api.Node, error) {
	v, err := c.view(ctx)
	if err != nil {
		return api.Node{}, err
	}
	node := c.options.Node.Describe()
	node.Name, node.Region = v.file.Identity()
	node.Version, node.PID, node.Started = c.options.Version, os.Getpid(), c.started
	node.Ready, node.Projects = c.Ready() == nil, len(v.projects)
	node.Cache.L2 = cmp.Or(node.Cache.L2, "off")
	if node.Store.Kind = "file"; v.file.ControlURL != "" {
		node.Store.Kind = "postgres"
	}
	if v.storeErr != nil {
		node.Store.Error = v.storeErr.Error()
	}
	return node, nil
}

// Nodes describes this daemon, and then its peers.
func (c *Control) Nodes(ctx context.Context) ([]api.Node, error) {
	node, err := c.Node(ctx)
	if err != nil {
		return nil, err
	}
	peers, err := c.options.Node.Peers(ctx)
	return append([]api.Node{node}, peers...), err
}
