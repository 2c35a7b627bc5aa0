package console

import (
	"context"
	"maps"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/pgbeamd/pgbeamd/actors/internal/admin/control"
)

// takes is what may follow a command's name.
type takes uint8

const (
	nothing  takes = iota
	project        // one ID, or none for all projects
	anything       // the last word is the argument
)

type runner func(ctx context.Context, s *session, argument string) ([]row, error)

type command struct {
	name    string
	takes   takes
	help    string   // "" for those that only keep drivers content
	columns []column // nil if it returns no rows
	run     runner
}

func (c command) tag() string {
	tag, _, _ := strings.Cut(c.name, " ")
	return tag
}

func commands() []command {
	return []command{
		{"SHOW POOLS", project, "Clients and servers of each pool", poolColumns, each(poolRows)},
		{"SHOW CLIENTS", project, "Client connections, and why any is pinned", clientColumns, each(clientRows)},
		{"SHOW SERVERS", project, "Pooled connections to PostgreSQL", serverColumns, each(serverRows)},
		{"SHOW STATS", project, "Totals, and averages since the daemon started", statsColumns, each(statsRows)},
		{"SHOW DATABASES", project, "Projects", databaseColumns, each(databaseRows)},
		{"SHOW CACHE", project, "Cache look-ups", cacheColumns, each(cacheRows)},
		{"SHOW REPLICAS", project, "Replicas and their lag", replicaColumns, each(replicaRows)},
		{"SHOW CONFIG", project, "Settings, without secrets", configColumns, showConfig},
		{"SHOW VERSION", nothing, "The daemon's version", columns("version"), showVersion},
		{"SHOW HELP", nothing, "This list", columns("command description"), showHelp},
		{"PAUSE", project, control.Pause.Summary, nil, act(control.Pause)},
		{"RESUME", project, control.Resume.Summary, nil, act(control.Resume)},
		{"RECONNECT", project, control.Reconnect.Summary, nil, act(control.Reconnect)},
		{"RELOAD", nothing, "Read the settings file and certificates again", nil, reload},

		{"SET", anything, "", nil, func(context.Context, *session, string) ([]row, error) { return nil, nil }},
		{"BEGIN", anything, "", nil, setStatus('T')},
		{"COMMIT", nothing, "", nil, setStatus('I')},
		{"ROLLBACK", nothing, "", nil, setStatus('I')},
		{"DEALLOCATE", anything, "", nil, deallocate},
	}
}

func showVersion(_ context.Context, s *session, _ string) ([]row, error) {
	return []row{{"pgbeamd " + s.control.Version()}}, nil
}

func showHelp(context.Context, *session, string) (rows []row, _ error) {
	for _, c := range commands() {
		if c.takes == project {
			c.name += " [project]"
		}
		if c.help != "" {
			rows = append(rows, row{c.name, c.help})
		}
	}
	return rows, nil
}

// act starts on all projects together, so that one slow pause does not leave
// the others running.
func act(action control.Action) runner {
	return func(ctx context.Context, s *session, id string) ([]row, error) {
		if id != "" {
			return nil, s.control.Act(ctx, id, action, 0)
		}
		settings, err := s.control.Config(ctx)
		if err != nil {
			return nil, err
		}
		var group errgroup.Group
		for _, id := range slices.Sorted(maps.Keys(settings.Projects)) {
			group.Go(func() error { return s.control.Act(ctx, id, action, 0) })
		}
		return nil, group.Wait()
	}
}

func reload(ctx context.Context, s *session, _ string) ([]row, error) {
	return nil, s.control.Reload(ctx)
}

func setStatus(status byte) runner {
	return func(_ context.Context, s *session, _ string) ([]row, error) {
		s.status = status
		return nil, nil
	}
}

func deallocate(_ context.Context, s *session, name string) ([]row, error) {
	if strings.EqualFold(name, "ALL") {
		clear(s.statements)
	}
	delete(s.statements, name)
	return nil, nil
}
