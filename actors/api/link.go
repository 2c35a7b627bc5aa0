package api

import "time"

// The states of a Node.
const (
	NodeUp       = "up"
	NodeRetiring = "retiring" // it has handed its addresses to a new process
	NodeDraining = "draining"
	NodeDown     = "down" // the node that answers has no link to it
)

// Link is the way to a peer, as the node that answers sees it.
type Link struct {
	Since            time.Time `json:"since,omitzero" doc:"When it was made or lost, if known"`
	RoundTripSeconds float64   `json:"round_trip_seconds" doc:"Of the latest heartbeat"`
	Streams          int       `json:"streams" doc:"Relayed clients, subscriptions and calls"`
	BytesSent        uint64    `json:"bytes_sent"`
	BytesReceived    uint64    `json:"bytes_received"`
	Error            string    `json:"error,omitempty" doc:"Why it is down"`
}
