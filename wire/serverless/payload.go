package serverless

import (
	"bytes"
	"encoding/json"
	"errors"
	"math"
	"strings"
	"unicode/utf8"

	"github.com/jackc/pgproto3/v2"

	"github.com/pgbeamd/pgbeamd/wire"
)

// PostgreSQL's own limits.
const (
	maxParams     = math.MaxUint16
	maxDimensions = 6
)

const codeBadCharacter = "22021"

// payload is the body of a request: one statement, or a batch.
type payload struct {
	statements []statement
	batch      bool
}

// statement is one query, already encoded from Parse to Execute.
type statement struct {
	messages []byte
	arrays   *bool // overrides the header
}

func parsePayload(body []byte) (*payload, error) {
	if !utf8.Valid(body) {
		return nil, wire.Errorf(codeBadCharacter, "the request body is not UTF-8")
	}
	var outer struct {
		statementJSON
		Queries []statement `json:"queries"`
	}
	if err := json.Unmarshal(body, &outer); err != nil {
		return nil, explainJSON(err)
	}
	if outer.Queries == nil {
		s, err := outer.encode()
		return &payload{statements: []statement{s}}, err
	}
	if outer.Query != nil {
		return nil, malformed(`it has both "query" and "queries"`)
	}
	return &payload{statements: outer.Queries, batch: true}, nil
}

func malformed(why string) error {
	return wire.Errorf(wire.CodeProtocolViolation, "invalid request body: %s", why).
		WithHint(`Send JSON: {"query": "SELECT $1", "params": [1]}, or {"queries": [...]} with several of those.`)
}

func explainJSON(err error) error {
	if _, ours := errors.AsType[*wire.Error](err); ours {
		return err
	}
	if e, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		if field := e.Field[strings.LastIndexByte(e.Field, '.')+1:]; field != "" {
			return malformed(`"` + field + `" cannot be a JSON ` + e.Value)
		}
		return malformed("a JSON " + e.Value + " stands in place of an object")
	}
	return malformed("malformed JSON: " + err.Error())
}

type statementJSON struct {
	Query     *string `json:"query"`
	Params    params  `json:"params"`
	ArrayMode *bool   `json:"arrayMode"`
}

// UnmarshalJSON encodes at once, so that a large batch is held in about the
// space that its JSON took.
func (s *statement) UnmarshalJSON(data []byte) (err error) {
	var j statementJSON
	if err = json.Unmarshal(data, &j); err == nil {
		*s, err = j.encode()
	}
	return err
}

func (j *statementJSON) encode() (s statement, err error) {
	switch {
	case j.Query == nil:
		return s, malformed(`"query" is missing`)
	case strings.Contains(*j.Query, "\x00"):
		return s, wire.Errorf(codeBadCharacter, "a query cannot hold a zero byte")
	}
	s.arrays = j.ArrayMode
	for _, m := range []pgproto3.FrontendMessage{
		&pgproto3.Parse{Query: *j.Query},
		&pgproto3.Bind{Parameters: j.Params},
		&pgproto3.Describe{ObjectType: 'P'},
		&pgproto3.Execute{},
	} {
		if s.messages, err = m.Encode(s.messages); err != nil {
			return s, malformed(err.Error())
		}
	}
	return s, nil
}

// params are a statement's parameters in PostgreSQL's text format. Null is nil.
type params [][]byte

func (p *params) UnmarshalJSON(data []byte) error {
	*p = nil
	if data[0] == 'n' {
		return nil
	}
	if data[0] != '[' {
		return malformed(`"params" must be an array`)
	}
	return eachElement(bytes.Clone(data), func(element []byte) error {
		if len(*p) == maxParams {
			return wire.LimitExceeded("the number of parameters", maxParams)
		}
		text, err := paramText(element, 1)
		*p = append(*p, text)
		return err
	})
}

// eachElement visits the elements of a valid JSON array in place. A json.Decoder
// would hold several copies of a large one.
func eachElement(array []byte, visit func(element []byte) error) error {
	start, depth, quoted := 1, 0, false
	for i := start; i < len(array); i++ {
		switch c := array[i]; {
		case c == '\\':
			i++
		case c == '"':
			quoted = !quoted
		case quoted:
		case depth == 0 && (c == ',' || c == ']'):
			if element := bytes.TrimSpace(array[start:i]); len(element) > 0 {
				if err := visit(element); err != nil {
					return err
				}
			}
			start = i + 1
		case c == '[' || c == '{':
			depth++
		case c == ']' || c == '}':
			depth--
		}
	}
	return nil
}

// paramText keeps numbers, booleans and objects as they were written, so that
// no digit is lost.
func paramText(value []byte, depth int) ([]byte, error) {
	switch value[0] {
	case 'n':
		return nil, nil
	case '"':
		if bytes.IndexByte(value, '\\') < 0 {
			return value[1 : len(value)-1], nil
		}
		var s string
		err := json.Unmarshal(value, &s)
		return append([]byte{}, s...), err
	case '[':
		return arrayText(value, depth)
	default:
		return value, nil
	}
}

var elementEscaper = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

func arrayText(array []byte, depth int) ([]byte, error) {
	if depth > maxDimensions {
		return nil, wire.LimitExceeded("the number of array dimensions", maxDimensions)
	}
	out := []byte{'{'}
	err := eachElement(array, func(element []byte) error {
		if len(out) > 1 {
			out = append(out, ',')
		}
		text, err := paramText(element, depth+1)
		switch element[0] {
		case 'n':
			out = append(out, "NULL"...)
		case '"', '{':
			out = append(out, `"`+elementEscaper.Replace(string(text))+`"`...)
		default:
			out = append(out, text...)
		}
		return err
	})
	return append(out, '}'), err
}
