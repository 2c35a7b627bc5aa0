package control

import (
	"testing"

	"github.com/pgbeamd/pgbeamd/actors/api"
)

func TestRecommend(t *testing.T) {
	for _, test := range []struct {
		query api.Query
		want  string
	}{
		{api.Query{Calls: 500, Uncacheable: "write"}, "skip: never cached: it writes"},
		{api.Query{Calls: 3}, "watch: too few calls to tell"},
		{api.Query{Calls: 100}, "cache: a frequent read"},
		{api.Query{Calls: 100, Compared: 10, Changed: 1}, "cache: its result was unchanged 90% of the time"},
		{api.Query{Calls: 100, Compared: 10, Changed: 8}, "skip: its result changed 80% of the time"},
		{api.Query{Calls: 100, Hits: 4}, "watch: only 4% of calls are hits so far"},
		{api.Query{Calls: 100, Hits: 90, Compared: 10, Changed: 8}, "keep: 90% of calls are hits"},
	} {
		if got := recommend(&test.query); got.Action+": "+got.Reason != test.want {
			t.Errorf("%+v: got %+v, want %s", test.query, got, test.want)
		}
	}
}
