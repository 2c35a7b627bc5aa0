package conversation

import (
	"maps"
	"regexp"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

// act plays a line that names a client, which connects on first use.
func (p *Player) act(name, verb, rest string) ([]string, error) {
	if verb == "connect" || verb == "refused" {
		err := p.connect(name, rest)
		if code := rig.Code(err); verb == "refused" && code != "" {
			return []string{"refused " + code}, nil
		}
		if err != nil {
			return nil, err
		}
		return p.clients[name].take(), nil
	}
	if p.clients[name] == nil {
		if err := p.connect(name, ""); err != nil {
			return nil, err
		}
	}
	c := p.clients[name]
	err := p.speak(name, c, verb, rest)
	if verb == "close" {
		delete(p.clients, name)
		return append(c.take(), c.notifications...), err
	}
	return c.take(), err
}

func (p *Player) connect(name, parameters string) error {
	words, err := rig.Words(parameters)
	if err != nil {
		return err
	}
	conn, err := p.Spares.dial(p.Addr, p.Database, words)
	if err != nil {
		return err
	}
	conn.Timeout = p.Timeout
	if old := p.clients[name]; old != nil {
		old.Close()
	}
	p.clients[name] = &client{
		Client:   conn,
		database: regexp.MustCompile(`\b` + regexp.QuoteMeta(p.Database) + `\b`),
		atLogin:  maps.Clone(conn.Status),
		seen:     []string{"let in with" + changes(nil, conn.Status)},
		async:    p.Async,
		plain:    len(words) == 0,
	}
	return nil
}

func (p *Player) speak(name string, c *client, verb, rest string) error {
	now := moment{p.played, name}
	if verb != "read" {
		if err := p.catchUp(c, now); err != nil {
			return err
		}
	}
	c.early = len(c.notifications)
	var err error
	if verb == "close" {
		c.Close()
		c.notifications = c.notifications[:p.due(now, c.early)]
	} else {
		err = c.act(verb, rest)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.early[now] = c.early
	return err
}

// due is how many notifications the model had at that moment.
func (p *Player) due(when moment, withoutModel int) int {
	if p.Model == nil {
		return withoutModel
	}
	return p.Model.early[when]
}

func (p *Player) catchUp(c *client, when moment) error {
	return c.awaitNotifications(p.due(when, 0))
}
