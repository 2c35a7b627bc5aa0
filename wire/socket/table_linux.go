package socket

import (
	"slices"
	"sync/atomic"
)

// sockets finds the socket that an event is about.
var sockets descriptorTable

const pageSize = 1024

type page [pageSize]atomic.Pointer[polled]

// descriptorTable grows without a lock, and its slots never move.
type descriptorTable struct{ pages atomic.Pointer[[]*page] }

func (t *descriptorTable) slot(fd int32) *atomic.Pointer[polled] {
	for {
		var pages []*page
		old := t.pages.Load()
		if old != nil {
			pages = *old
		}
		if int(fd/pageSize) < len(pages) {
			return &pages[fd/pageSize][fd%pageSize]
		}
		grown := append(slices.Clip(pages), new(page))
		t.pages.CompareAndSwap(old, &grown)
	}
}
