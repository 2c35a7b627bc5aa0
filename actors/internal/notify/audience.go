package notify

import "github.com/pgbeamd/pgbeamd/actors/internal/mailbox"

// audience is who listens to what.
type audience struct {
	members  map[mailbox.Ref]*request // the request in force
	channels map[string]map[mailbox.Ref]struct{}
	clients  int
}

func newAudience() audience {
	return audience{members: map[mailbox.Ref]*request{}, channels: map[string]map[mailbox.Ref]struct{}{}}
}

// apply puts a request in force, and returns the channels that were its caller's before.
func (a *audience) apply(r *request) (former []string) {
	former = a.remove(r.who)
	if len(r.channels) == 0 {
		return former
	}
	a.members[r.who] = r
	if r.role == client {
		a.clients++
	}
	for _, channel := range r.channels {
		if a.channels[channel] == nil {
			a.channels[channel] = map[mailbox.Ref]struct{}{}
		}
		a.channels[channel][r.who] = struct{}{}
	}
	return former
}

func (a *audience) remove(who mailbox.Ref) (former []string) {
	r := a.members[who]
	if r == nil {
		return nil
	}
	delete(a.members, who)
	if r.role == client {
		a.clients--
	}
	for _, channel := range r.channels {
		if delete(a.channels[channel], who); len(a.channels[channel]) == 0 {
			delete(a.channels, channel)
		}
	}
	return r.channels
}

func (a *audience) deliver(n *Notification) {
	for who := range a.channels[n.Channel] {
		who.Send(n)
	}
}
