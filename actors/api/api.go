// Package api holds the JSON documents of the admin API. Actors fill them in,
// and the CLI, the SQL console, the metrics and the dashboard read them.
//
// Counters only grow while the daemon runs; parking does not reset them.
// No reply holds a password or a query's parameter values.
package api

import (
	"errors"
	"time"
)

// ErrConflict is wrapped by errors that mean "not in this state", such as
// putting to sleep a database that is in use. The API answers them with 409.
var ErrConflict = errors.New("not possible now")

// Node is one daemon. Of a peer, only what its link tells is filled in.
type Node struct {
	Name     string `json:"name"`
	Region   string `json:"region"`
	Address  string `json:"address,omitempty" doc:"Where peers reach it"`
	State    string `json:"state" enum:"up,retiring,draining,down"`
	Version  string `json:"version"`
	Ready    bool   `json:"ready"`
	Projects int    `json:"projects"`
	Link     *Link  `json:"link,omitempty" doc:"Absent for the node that answers, which alone has the fields below"`

	PID     int       `json:"pid,omitempty"`
	Started time.Time `json:"started,omitzero"`
	Listen  []string  `json:"listen,omitempty"`
	Store   Store     `json:"store,omitempty,omitzero"`
	Cache   NodeCache `json:"cache,omitempty,omitzero"`
}

// Store is where changes made through the API are kept.
type Store struct {
	Kind  string `json:"kind" enum:"file,postgres"`
	Error string `json:"error,omitempty" doc:"Why it cannot be reached now"`
}

// NodeCache is the storage that all projects' cached results share.
type NodeCache struct {
	MemoryBytes int64  `json:"memory_bytes"`
	Entries     int64  `json:"entries"`
	Evictions   int64  `json:"evictions"`
	L2          string `json:"l2" enum:"off,up,down"`
}

// Event is something that happened to a project.
type Event struct {
	Time    time.Time `json:"time"`
	Kind    string    `json:"kind"`
	Message string    `json:"message"`
}

// Client is one client connection.
type Client struct {
	Address     string    `json:"address" doc:"host:port, or unix"`
	User        string    `json:"user"`
	Database    string    `json:"database"`
	Application string    `json:"application"`
	TLS         bool      `json:"tls"`
	State       string    `json:"state" doc:"idle, waiting, active, idle in transaction or bridged"`
	Pinned      []string  `json:"pinned,omitempty" doc:"Why it keeps its server between transactions"`
	ServerPID   uint32    `json:"server_pid,omitempty" doc:"The backend it holds now"`
	Connected   time.Time `json:"connected"`
	Since       time.Time `json:"since,omitzero" doc:"When its last request began"`
}

// Problem is the body of every error reply (RFC 9457).
type Problem struct {
	Status int    `json:"status"`
	Title  string `json:"title"`
	Detail string `json:"detail"`
}

// Error returns the detail.
func (p *Problem) Error() string { return p.Detail }

// ContactFile is the file in state_dir that holds a running daemon's Contact.
const ContactFile = "admin.json"

// Contact tells the CLI how to reach the daemon on its own machine.
type Contact struct {
	URL   string `json:"url"`
	Token string `json:"token"`
	PID   int    `json:"pid"`
}
