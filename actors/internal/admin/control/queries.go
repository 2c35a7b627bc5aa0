package control

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/pgbeamd/pgbeamd/actors/api"
)

// Thresholds of a recommendation.
const (
	enoughCalls       = 20
	enoughComparisons = 5
)

// reasons spells out why a shape is never cached.
var reasons = map[string]string{
	"write":     "it writes",
	"locking":   "it takes locks",
	"utility":   "not a query",
	"volatile":  "it calls a volatile function",
	"catalog":   "it reads the catalog",
	"temporary": "it reads a temporary table",
	"foreign":   "it reads a foreign table",
	"unknown":   "its effects are unknown",
}

// Queries returns a project's query shapes, those that took the most time first.
func (c *Control) Queries(ctx context.Context, id string) ([]api.Query, error) {
	e, queries, err := list(ctx, c, id, Project.Queries)
	if err != nil {
		return nil, err
	}
	rules := map[string]*api.Rule{}
	for _, rule := range e.rules() {
		rules[rule.Shape] = &rule
	}
	for i := range queries {
		query := &queries[i]
		query.Shape = api.ShapeID(query.Query)
		query.Rule, query.Recommendation = rules[query.Shape], recommend(query)
	}
	slices.SortFunc(queries, func(a, b api.Query) int {
		return cmp.Or(cmp.Compare(b.TotalSeconds, a.TotalSeconds), cmp.Compare(a.Shape, b.Shape))
	})
	return queries, nil
}

func recommend(q *api.Query) api.Recommendation {
	advise := func(action, format string, a ...any) api.Recommendation {
		return api.Recommendation{Action: action, Reason: fmt.Sprintf(format, a...)}
	}
	compared := q.Compared >= enoughComparisons
	switch {
	case q.Uncacheable != "" && q.Hits == 0:
		return advise("skip", "never cached: %s", cmp.Or(reasons[q.Uncacheable], q.Uncacheable))
	case q.Calls < enoughCalls:
		return advise("watch", "too few calls to tell")
	case q.Hits*5 >= q.Calls:
		return advise("keep", "%d%% of calls are hits", q.Hits*100/q.Calls)
	case compared && q.Changed*2 > q.Compared:
		return advise("skip", "its result changed %d%% of the time", q.Changed*100/q.Compared)
	case q.Hits > 0:
		return advise("watch", "only %d%% of calls are hits so far", q.Hits*100/q.Calls)
	case compared:
		return advise("cache", "its result was unchanged %d%% of the time", 100-q.Changed*100/q.Compared)
	default:
		return advise("cache", "a frequent read")
	}
}
