package catalog

import (
	"bytes"
	"context"
	"fmt"

	"golang.org/x/sync/singleflight"

	"github.com/pgbeamd/pgbeamd/actors/internal/account"
	"github.com/pgbeamd/pgbeamd/wire/sqlscan"
)

// Question is all of a text that its verdict depends on.
type Question struct {
	Shape  uint64
	Traits sqlscan.Traits
	Names  []sqlscan.Name
}

// Answer is a home node's verdict.
type Answer struct {
	Verdict Verdict
	Lasting bool // it holds until the catalog changes
}

// Home is the catalog of the same database on a home node. Whoever provides it
// calls Forget when that one forgets.
type Home interface {
	// Ask has the home node run Judge.
	Ask(ctx context.Context, q Question, a *account.Account) (Answer, error)
	// Recheck has it run Used, and does not block.
	Recheck()
}

type reliance struct {
	Home
	questions singleflight.Group
}

// Rely drops all that is known, and takes verdicts from home from now on, or from
// the database if home is nil.
func (c *Catalog) Rely(home Home) {
	if home == nil {
		c.home.Store(nil)
	} else {
		c.home.Store(&reliance{Home: home})
	}
	c.Forget()
	c.Disconnect()
}

// Judge answers an edge's question, within about two seconds.
func (c *Catalog) Judge(q Question, a *account.Account) Answer {
	verdict := make(chan *Verdict, 1)
	s := sqlscan.Scan{Summary: sqlscan.Summary{Shape: q.Shape, Traits: q.Traits}, Names: q.Names}
	c.ref.Send(newRequest(&s, a, func(v *Verdict) { verdict <- v }))
	v := <-verdict
	return Answer{Verdict: *v, Lasting: c.Lookup(q.Shape) == v}
}

// Used says that an edge goes by earlier answers, so the facts have to be kept current.
func (c *Catalog) Used() { c.Lookup(0) }

func questionOf(s *sqlscan.Scan) Question {
	q := Question{Shape: s.Shape, Traits: s.Traits, Names: make([]sqlscan.Name, len(s.Names))}
	for i, n := range s.Names {
		q.Names[i] = sqlscan.Name{Text: bytes.Clone(n.Text), Roles: n.Roles}
	}
	return q
}

// ask answers r from home. All who ask about one shape at a time share one question.
func (c *Catalog) ask(home *reliance, q Question, r *request) {
	for range maxRestarts + 1 {
		e := c.current.Load()
		shared, err, _ := home.questions.Do(fmt.Sprint(e.epoch, q.Shape), func() (any, error) {
			ctx, cancel := context.WithTimeout(context.Background(), fetchTimeout)
			defer cancel()
			a, err := home.Ask(ctx, q, r.account)
			if err == nil && a.Lasting && c.home.Load() == home {
				e.verdicts.Put(q.Shape, &a.Verdict)
			}
			return &a.Verdict, err
		})
		if err != nil {
			break
		}
		if e == c.current.Load() {
			answer(r, shared.(*Verdict))
			return
		}
	}
	if c.home.Load() == nil {
		c.ref.Send(r) // the query will go direct, and what it writes has to be known
	} else {
		answer(r, doubt(r.statement))
	}
}
