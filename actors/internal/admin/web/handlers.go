package web

import (
	"cmp"
	"context"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/actors/internal/admin/control"
)

const (
	overviewProjects = 100
	maxTimeout       = time.Hour
)

// health proves that the admin actor answers.
func (s *server) health(ctx context.Context, _ request) (any, error) {
	_, err := s.control.Config(ctx)
	return health{"ok"}, err
}

func (s *server) ready(context.Context, request) (any, error) {
	if err := s.control.Ready(); err != nil {
		return nil, control.Errorf(control.ErrBusy, "%v", err)
	}
	return health{"ready"}, nil
}

func (s *server) nodes(ctx context.Context, _ request) (any, error) {
	return s.control.Nodes(ctx)
}

func (s *server) overview(ctx context.Context, r request) (any, error) {
	limit, err := r.limit(overviewProjects)
	if err != nil {
		return nil, err
	}
	node, err := s.control.Node(ctx)
	if err != nil {
		return nil, err
	}
	projects, err := s.control.Projects(ctx)
	overview := api.Overview{Node: node}
	for i := range projects {
		overview.Totals.Add(&projects[i])
	}
	match := strings.ToLower(r.query.Get("match"))
	projects = slices.DeleteFunc(projects, func(p api.Project) bool { return !strings.Contains(strings.ToLower(p.ID), match) })
	slices.SortStableFunc(projects, func(a, b api.Project) int { return cmp.Compare(rank(&a), rank(&b)) })
	overview.Matching, overview.Projects = len(projects), projects[:min(limit, len(projects))]
	return overview, err
}

func rank(p *api.Project) int {
	switch {
	case p.Trouble() != "":
		return 0
	case p.State == api.Active:
		return 1
	default:
		return 2
	}
}

func (s *server) projects(ctx context.Context, _ request) (any, error) {
	return s.control.Projects(ctx)
}

func (s *server) project(ctx context.Context, r request) (any, error) {
	return s.control.Project(ctx, r.id)
}

func (s *server) putProject(ctx context.Context, r request) (any, error) {
	isNew, err := s.control.PutProject(ctx, r.id, r.body)
	if err != nil {
		return nil, err
	}
	project, err := s.control.Project(ctx, r.id)
	if isNew {
		return created{project}, err
	}
	return project, err
}

func (s *server) deleteProject(ctx context.Context, r request) (any, error) {
	return nil, s.control.DeleteProject(ctx, r.id)
}

// first answers with as much of a project's list as the request asks for.
func first[T any](list func(context.Context, string) ([]T, error)) func(context.Context, request) (any, error) {
	return func(ctx context.Context, r request) (any, error) {
		limit, err := r.limit(math.MaxInt)
		if err != nil {
			return nil, err
		}
		items, err := list(ctx, r.id)
		return items[:min(limit, len(items))], err
	}
}

func (r request) limit(fallback int) (int, error) {
	if !r.query.Has("limit") {
		return fallback, nil
	}
	limit, err := strconv.Atoi(r.query.Get("limit"))
	if err != nil || limit < 0 {
		return 0, control.Errorf(control.ErrInvalid, "limit must be a whole number, 0 or more")
	}
	return limit, nil
}

func (s *server) putRule(ctx context.Context, r request) (any, error) {
	return s.control.PutRule(ctx, r.id, r.shape, r.body)
}

func (s *server) deleteRule(ctx context.Context, r request) (any, error) {
	return nil, s.control.DeleteRule(ctx, r.id, r.shape)
}

func (s *server) purge(ctx context.Context, r request) (any, error) {
	for _, table := range r.query["table"] {
		if err := s.control.Purge(ctx, r.id, table); err != nil {
			return nil, err
		}
	}
	if !r.query.Has("table") {
		return nil, s.control.Purge(ctx, r.id, "")
	}
	return nil, nil
}

func (s *server) reload(ctx context.Context, _ request) (any, error) {
	if err := s.control.Reload(ctx); err != nil {
		return nil, err
	}
	return s.control.Node(ctx)
}

func (s *server) act(action control.Action) func(context.Context, request) (any, error) {
	return func(ctx context.Context, r request) (any, error) {
		timeout, err := time.ParseDuration(cmp.Or(r.query.Get("timeout"), "0"))
		if err != nil || timeout < 0 || timeout > maxTimeout {
			return nil, control.Errorf(control.ErrInvalid, "timeout must be a duration such as 30s, and at most 1h")
		}
		if err := s.control.Act(ctx, r.id, action, timeout); err != nil {
			return nil, err
		}
		return s.control.Project(ctx, r.id)
	}
}
