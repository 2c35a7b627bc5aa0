package console

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgbeamd/pgbeamd/wire"
)

// Bounds for one client.
const (
	maxStatements = 1000
	maxPortals    = 16
)

// portal is a statement that is bound, and perhaps partly read.
type portal struct {
	statement
	formats []int16
	ran     bool
	rows    []row
}

func (s *session) parse(message *pgproto3.Parse) error {
	statements, err := parse(message.Query)
	_, exists := s.statements[message.Name]
	switch {
	case err != nil:
		return err
	case len(statements) > 1:
		return wire.Errorf(codeSyntax, "cannot insert multiple commands into a prepared statement")
	case exists && message.Name != "":
		return wire.Errorf(codeStatementExists, "prepared statement %q already exists", message.Name)
	case !exists && len(s.statements) >= maxStatements:
		return wire.LimitExceeded("prepared statements", maxStatements)
	}
	s.statements[message.Name] = statements[0]
	s.send(&pgproto3.ParseComplete{})
	return nil
}

func (s *session) bind(message *pgproto3.Bind) error {
	statement, ok := s.statements[message.PreparedStatement]
	formats := message.ResultFormatCodes
	switch {
	case !ok:
		return unknownStatement(message.PreparedStatement)
	case len(message.Parameters) > 0:
		return wire.ProtocolViolation("console commands take no parameters")
	case len(formats) > 1 && len(formats) != len(statement.columns):
		return wire.ProtocolViolation("bind message has %d result formats but query has %d columns", len(formats), len(statement.columns))
	case s.portals[message.DestinationPortal] == nil && len(s.portals) >= maxPortals:
		return wire.LimitExceeded("portals", maxPortals)
	}
	s.portals[message.DestinationPortal] = &portal{statement: statement, formats: slices.Clone(formats)}
	s.send(&pgproto3.BindComplete{})
	return nil
}

func (s *session) describe(message *pgproto3.Describe) error {
	described := s.portals[message.Name]
	if message.ObjectType == 'S' {
		statement, ok := s.statements[message.Name]
		if !ok {
			return unknownStatement(message.Name)
		}
		described = &portal{statement: statement}
		s.send(&pgproto3.ParameterDescription{})
	}
	switch {
	case described == nil:
		return unknownPortal(message.Name)
	case described.columns == nil:
		s.send(&pgproto3.NoData{})
	default:
		s.send(description(described.columns, described.formats))
	}
	return nil
}

func (s *session) execute(ctx context.Context, message *pgproto3.Execute) error {
	p := s.portals[message.Portal]
	if p == nil {
		return unknownPortal(message.Portal)
	}
	return s.advance(ctx, p, int(message.MaxRows))
}

// advance runs a portal if it has not run, and sends at most limit of its rows,
// or all if limit is 0.
func (s *session) advance(ctx context.Context, p *portal, limit int) (err error) {
	if p.run == nil {
		s.send(&pgproto3.EmptyQueryResponse{})
		return nil
	}
	if !p.ran {
		if p.rows, err = p.run(ctx, s, p.argument); err != nil {
			return err
		}
		p.ran = true
	}
	count := len(p.rows)
	if limit > 0 {
		count = min(count, limit)
	}
	for _, row := range p.rows[:count] {
		if s.send(row.encode(p.formats)); s.unflushed >= flushAfter {
			s.flush()
		}
	}
	if p.rows = p.rows[count:]; len(p.rows) > 0 {
		s.send(&pgproto3.PortalSuspended{})
	} else {
		s.send(&pgproto3.CommandComplete{CommandTag: []byte(p.tag())})
	}
	return nil
}

func (s *session) close(message *pgproto3.Close) {
	if message.ObjectType == 'S' {
		delete(s.statements, message.Name)
	} else {
		delete(s.portals, message.Name)
	}
	s.send(&pgproto3.CloseComplete{})
}

func unknownStatement(name string) error {
	return wire.Errorf(codeUnknownStatement, "prepared statement %q does not exist", name)
}

func unknownPortal(name string) error {
	return wire.Errorf(codeUnknownPortal, "portal %q does not exist", name)
}
