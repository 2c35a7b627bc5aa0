package conversation

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

// A client is one connection of a case, and what it saw since it was last asked.
type client struct {
	*rig.Client
	database *regexp.Regexp
	atLogin  map[string]string
	plain    bool // it logged in with no parameter of its own
	seen     []string

	async         bool     // notifications are set aside, not put in seen
	notifications []string // those set aside
	early         int      // how many had come before the current line was answered
	flushed       bool     // its batch is open, so the Sync that it sends next may itself notify
}

func (c *client) take() []string {
	seen := c.seen
	c.seen = nil
	return seen
}

func (c *client) receive() (byte, error) {
	m, err := c.Receive()
	switch {
	case err != nil:
		return 0, err
	case m.Kind == 'Z':
		c.seen, c.flushed = append(c.seen, c.describe(m)), false
	case m.Kind == 'S': // shown with the next ReadyForQuery
	case m.Kind == 'A' && c.async:
		c.notifications = append(c.notifications, c.describe(m))
		if c.seen == nil && !c.flushed {
			c.early++
		}
	default:
		c.seen = append(c.seen, c.describe(m))
	}
	return m.Kind, nil
}

func (c *client) read(until byte, count int) error {
	for count > 0 {
		kind, err := c.receive()
		if err != nil {
			return err
		}
		if kind == until {
			count--
		}
	}
	return nil
}

func (c *client) awaitNotifications(count int) error {
	for len(c.notifications) < count {
		if _, err := c.receive(); err != nil {
			return fmt.Errorf("waiting for notification %d: %w", count, err)
		}
	}
	return nil
}

func (c *client) act(verb, rest string) error {
	switch verb {
	case ":":
		return c.exchange(rig.Frame('Q', rest+"\x00"), 1)
	case "do":
		encoded, batches, err := rig.Encode(rest)
		if err != nil {
			return err
		}
		return c.exchange(encoded, batches)
	case "send":
		return c.Send(rest)
	case "flush":
		return c.flush(rest)
	case "cancel":
		return c.Cancel()
	case "read":
		words := append(strings.Fields(rest), "1", "1")
		count, err := strconv.Atoi(words[1])
		if err != nil {
			return err
		}
		return c.read(words[0][0], count)
	}
	return fmt.Errorf("unknown verb %q", verb)
}

func (c *client) exchange(request []byte, batches int) error {
	if err := c.Write(request); err != nil {
		return err
	}
	return c.read('Z', batches)
}

// answers is how many replies end the answer to a message of the extended protocol.
var answers = map[string]int{"P": 1, "B": 1, "E": 1, "Ds": 1, "Dp": 1, "Cs": 1, "Cp": 1, "run": 4}

// flush sends messages and a Flush, and reads until all are answered or one fails.
func (c *client) flush(messages string) error {
	split, err := rig.SplitMessages(messages)
	if err != nil {
		return err
	}
	owed := 0
	c.flushed = true
	for _, words := range split {
		owed += answers[words[0]]
	}
	if err := c.Send(messages + " | H"); err != nil {
		return err
	}
	for owed > 0 {
		kind, err := c.receive()
		if err != nil || kind == 'E' {
			return err
		}
		if strings.IndexByte("123TnCIs", kind) >= 0 {
			owed--
		}
	}
	return nil
}
