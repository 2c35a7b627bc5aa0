package report

import (
	"cmp"
	"fmt"
	"io"

	"github.com/dustin/go-humanize"

	"github.com/pgbeamd/pgbeamd/actors/api"
)

// Nodes prints a node and its peers.
func Nodes(w io.Writer, nodes []api.Node) {
	var notes []string
	table(w, "NODE,REGION,STATE,ADDRESS,VERSION,ROUND TRIP,STREAMS,SENT,RECEIVED", "There is no node.", nodes, func(n api.Node) []any {
		l := n.Link
		switch {
		case l == nil:
			return []any{n.Name + " (this)", n.Region, n.State, n.Address, n.Version, "", "", "", ""}
		case n.State == api.NodeDown:
			notes = append(notes, fmt.Sprintf("%s is down: %s", cmp.Or(n.Name, n.Address), l.Error))
			return []any{n.Name, n.Region, n.State, n.Address, n.Version, "", "", "", ""}
		}
		return []any{
			n.Name, n.Region, n.State, n.Address, n.Version,
			seconds(l.RoundTripSeconds), l.Streams, humanize.Bytes(l.BytesSent), humanize.Bytes(l.BytesReceived),
		}
	})
	printNotes(w, notes)
}
