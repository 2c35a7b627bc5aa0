package metrics

import "github.com/pgbeamd/pgbeamd/actors/api"

func (s sink) peers(peers []api.Node) {
	states := map[string]int{api.NodeUp: 0, api.NodeRetiring: 0, api.NodeDraining: 0, api.NodeDown: 0}
	shown := map[string]bool{} // two processes have one name during a handover
	for _, p := range peers {
		states[p.State]++
		if p.State == api.NodeUp && !shown[p.Name] {
			shown[p.Name] = true
			s.gauge("peer_round_trip_seconds", "The latest heartbeat's round trip.", p.Link.RoundTripSeconds, "peer", p.Name, "region", p.Region)
		}
	}
	for state, count := range states {
		s.gauge("peers", "Other nodes by state.", float64(count), "state", state)
	}
}
