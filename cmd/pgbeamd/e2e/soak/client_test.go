package soak

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"time"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

// A client does random steps through one driver, and checks each answer against
// what it has done itself.
type client struct {
	name, user string
	driver     driver
	random     *rand.Rand
	nodes      []*rig.Node
	session    *session // nil between connections
	agenda     []int    // the steps that are left of this round

	transfers       []outcome // by number
	queries, logins int
	errors          map[string]int // by SQLSTATE
	done            []atomic.Int64 // for each step, the times that it succeeded
}

// A session is what one connection must remember.
type session struct {
	node      string
	mark      string // the value of app.mark
	committed int    // its latest acknowledged transfer
}

// work ends with ctx, or with the first thing that no fault can excuse.
func (c *client) work(ctx context.Context) error {
	defer c.hangUp()
	for ctx.Err() == nil {
		time.Sleep(time.Duration(c.random.Int64N(int64(2 * *pace))))
		err := c.step()
		if err != nil && excusable(err) && c.session != nil {
			// A connection that outlives an error must have kept all its state.
			c.errors[sqlState(err)]++
			err = c.exec("ROLLBACK")
		}
		if err != nil && !excusable(err) {
			return fmt.Errorf("%s, in session %+v: %w", c.name, c.session, err)
		}
		if err != nil || c.random.IntN(60) == 0 {
			c.hangUp()
		}
	}
	return nil
}

func (c *client) step() error {
	if c.session == nil {
		return c.connect()
	}
	if len(c.agenda) == 0 {
		c.agenda = c.random.Perm(len(steps))
	}
	i := c.agenda[0]
	c.agenda = c.agenda[1:]
	err := steps[i](c)
	if err == nil {
		c.done[i].Add(1)
	}
	return err
}

func (c *client) connect() error {
	n := c.nodes[c.random.IntN(len(c.nodes))]
	url := n.URL(c.user, project)
	if c.random.IntN(3) == 0 {
		url = strings.Replace(url, "sslmode=disable", "sslmode=require", 1)
	}
	if err := patiently(func() error { return c.driver.connect(url) }); err != nil {
		return fmt.Errorf("logging in at %s: %w", n.Name, err)
	}
	c.logins++
	c.session = &session{node: n.Name}
	return nil
}

func (c *client) hangUp() {
	if c.session != nil {
		c.session = nil
		c.driver.close()
	}
}

// value returns the first value that sql gives, or "".
func (c *client) value(sql string, args ...any) (string, error) {
	c.queries++
	texts := make([]string, len(args))
	for i, arg := range args {
		texts[i] = fmt.Sprint(arg)
	}
	var value string
	err := patiently(func() (err error) {
		value, err = c.driver.query(sql, texts)
		return err
	})
	if err != nil {
		return "", fmt.Errorf("%s: %w", sql, err)
	}
	return value, nil
}

func (c *client) exec(sql string, args ...any) error {
	_, err := c.value(sql, args...)
	return err
}

func (c *client) expect(want, sql string, args ...any) error {
	got, err := c.value(sql, args...)
	if err == nil && got != want {
		return fmt.Errorf("%s: got %.80q, want %.80q", sql, got, want)
	}
	return err
}

var errHung = errors.New("it hangs, with no answer and no error")

// patiently abandons a call that outlasts every fault and timeout.
func patiently(call func() error) error {
	result := make(chan error, 1)
	go func() { result <- call() }()
	select {
	case err := <-result:
		return err
	case <-time.After(rig.Patience):
		return errHung
	}
}
