package wal

import (
	"errors"
	"math/rand/v2"
	"testing"
	"time"
)

func at(seconds float64) time.Time { return time.Unix(1, int64(seconds*1e9)) }

func FuzzParseLSN(f *testing.F) {
	for _, seed := range []string{"0/0", "16/B374D848", "FFFFFFFF/FFFFFFFF", "", "/", "1/2/3", "100000000/0"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if l, err := ParseLSN(text); err == nil {
			if again, err := ParseLSN(l.String()); err != nil || again != l {
				t.Fatalf("%q read as %s, and that as %s, %v", text, l, again, err)
			}
		}
	})
}

func TestEndOfRecord(t *testing.T) {
	const page, segment = 8192, 16 << 20
	for insert, want := range map[LSN]LSN{
		3*page + 24: 3 * page, 2*segment + 40: 2 * segment,
		3*page + 40: 3*page + 40, 3*page + 32: 3*page + 32,
	} {
		if got := (Layout{page, segment}).EndOfRecord(insert); got != want {
			t.Errorf("%s gives %s, want %s", insert, got, want)
		}
	}
}

func TestLag(t *testing.T) {
	// The primary was at 100 until second 5. It has since sent up to 200, and keeps 50 more back.
	history := History{}.
		With(Sample{Insert: 100, Flush: 100, At: at(0)}).
		With(Sample{Insert: 100, Flush: 100, At: at(5)}).
		With(Sample{Insert: 250, Flush: 200, At: at(8)})
	for _, c := range []struct {
		name   string
		change func(*Primary, *Reading)
		lag    time.Duration
		err    error
	}{
		{"all that an idle primary has sent", func(*Primary, *Reading) {}, 0, nil},
		{"behind", func(_ *Primary, r *Reading) { r.Replayed = 150 }, 4 * time.Second, nil},
		{"behind every sample", func(_ *Primary, r *Reading) { r.Replayed = 50 }, time.Hour, nil},
		{"and with no commit", func(_ *Primary, r *Reading) { r.Replayed, r.LastCommit = 50, -1 }, 0, ErrUnmeasured},
		{"detached", func(_ *Primary, r *Reading) { r.Receiving = false }, 0, ErrDetached},
		{"promoted", func(_ *Primary, r *Reading) { r.Standby = false }, 0, ErrPromoted},
		{"of another cluster", func(_ *Primary, r *Reading) { r.System = "2" }, 0, ErrForeign},
		{"the primary is lost", func(p *Primary, r *Reading) { p.Lost, r.Receiving = true, false }, time.Second, nil},
		{"the primary was never seen", func(p *Primary, _ *Reading) { p.History = nil }, 0, ErrUnmeasured},
	} {
		p := Primary{History: history, System: "1"}
		r := Reading{Replayed: 200, System: "1", Standby: true, Receiving: true, LastCommit: time.Hour, At: at(9)}
		c.change(&p, &r)
		if lag, err := p.Lag(r); lag != c.lag || !errors.Is(err, c.err) {
			t.Errorf("%s: got %s, %v; want %s, %v", c.name, lag, err, c.lag, c.err)
		}
	}
}

func TestAReplicaAheadOfALaterSampleHasDiverged(t *testing.T) {
	p := Primary{History: History{{Insert: 100, Flush: 100, At: at(5)}}}
	if !p.Diverged(Reading{Standby: true, Replayed: 101, At: at(4)}) {
		t.Error("a position that the primary had not reached later was believed")
	}
	if p.Diverged(Reading{Standby: true, Replayed: 101, At: at(6)}) {
		t.Error("a replica that merely moved on was doubted")
	}
}

func TestALogThatWentBackIsANewHistory(t *testing.T) {
	h := History{{Ticket: 7, Insert: 100, Flush: 100}}.With(Sample{Ticket: 8, Insert: 60, Flush: 60})
	if len(h) != 1 || h.Ticket(59) != 0 || h.Ticket(60) != 8 {
		t.Fatalf("history is %v", h)
	}
}

// A full history forgets samples. It must stay on the safe side of the truth, and near it.
func TestHistoryNeverFlattersAReplica(t *testing.T) {
	for seed := range uint64(5) {
		random := rand.New(rand.NewPCG(seed, 0))
		var h History
		var truth []Sample
		var s Sample
		for i := range 3000 {
			s = Sample{Ticket: s.Ticket + random.Uint64N(3), Insert: s.Insert + 1 + LSN(random.IntN(50)), At: at(float64(i) / 100)}
			s.Flush = s.Insert
			h, truth = h.With(s), append(truth, s)

			replayed := truth[random.IntN(len(truth))]
			current, _ := h.currentAt(replayed.Flush)
			lag, actual := s.At.Sub(current), s.At.Sub(replayed.At)
			if h.Ticket(replayed.Insert) > replayed.Ticket || lag < actual || lag > actual*5/4 || len(h) > maxSamples {
				t.Fatalf("seed %d: %v reads as ticket %d, lag %s for %s", seed, replayed, h.Ticket(replayed.Insert), lag, actual)
			}
		}
	}
}
