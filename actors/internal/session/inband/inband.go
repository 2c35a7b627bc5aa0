// Package inband is what the two sessions of a relayed client tell each other
// beside PostgreSQL's own messages. The home node's session is the authority. The
// edge's keeps a copy of the client's state, for its cache keys and to carry on
// without the home node.
//
// The format belongs to the version that nodes agree on when they connect.
package inband

import (
	"encoding/binary"
	"encoding/json"
	"errors"

	"github.com/pgbeamd/pgbeamd/actors/internal/session/pins"
	"github.com/pgbeamd/pgbeamd/actors/internal/session/settings"
	"github.com/pgbeamd/pgbeamd/wire"
)

// The types of our two messages, which PostgreSQL does not use.
const (
	StateKind  = '='
	CommitKind = '!'
)

// State is the part of a client that outlasts a transaction. The home node sends
// it ahead of a ReadyForQuery when it has changed.
type State struct {
	Settings       settings.Values
	Pins           pins.Set
	Listens        bool
	ReadsSequences bool
	// Draining asks the edge to close the stream once the client is idle.
	Draining bool
}

// Opening is what the edge knows when it opens a stream.
type Opening struct {
	State
	Startup, Status settings.Values
	Superuser       bool
	Background      bool // it is a refresh, which must not wake the database
}

// Encode returns a State or an Opening as bytes.
func Encode[T State | Opening](v T) []byte {
	encoded, _ := json.Marshal(v) // no field can fail
	return encoded
}

// Decode is the reverse of Encode.
func Decode[T State | Opening](encoded []byte) (v T, err error) {
	err = json.Unmarshal(encoded, &v)
	return v, err
}

// Commit is what a commit changed. The home node sends it ahead of the commit's
// reply, so that the client reads its own writes at its edge.
type Commit struct {
	Tables   []uint64
	All, DDL bool
}

const (
	allFlag = 1 << iota
	ddlFlag
	tableSize = 8
)

// Append appends c as a message.
func (c Commit) Append(dst []byte) []byte {
	var flags byte
	if c.All {
		flags |= allFlag
	}
	if c.DDL {
		flags |= ddlFlag
	}
	dst = append(wire.AppendHeader(dst, CommitKind, 1+tableSize*len(c.Tables)), flags)
	for _, table := range c.Tables {
		dst = binary.BigEndian.AppendUint64(dst, table)
	}
	return dst
}

// ParseCommit decodes the body of a Commit.
func ParseCommit(body []byte) (Commit, error) {
	if len(body)%tableSize != 1 {
		return Commit{}, errors.New("malformed commit message")
	}
	c := Commit{All: body[0]&allFlag != 0, DDL: body[0]&ddlFlag != 0}
	for body = body[1:]; len(body) > 0; body = body[tableSize:] {
		c.Tables = append(c.Tables, binary.BigEndian.Uint64(body))
	}
	return c, nil
}
