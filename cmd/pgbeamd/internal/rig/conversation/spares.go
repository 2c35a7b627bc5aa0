package conversation

import "github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"

// Spares carries connections to PostgreSQL itself from one player to the next,
// after DISCARD ALL. Starting a backend costs more than a whole conversation.
type Spares chan *rig.Client

func (s Spares) dial(addr, database string, parameters []string) (*rig.Client, error) {
	if len(parameters) == 0 && len(s) > 0 {
		return <-s, nil
	}
	return rig.Dial(addr, database, parameters...)
}

func (s Spares) keep(c *client) {
	if s != nil && c.plain {
		if _, err := c.Do(`Q ROLLBACK | Q "DISCARD ALL"`); err == nil {
			select {
			case s <- c.Client:
				return
			default:
			}
		}
	}
	c.Close()
}
