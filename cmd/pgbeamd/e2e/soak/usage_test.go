package soak

import (
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/pgbeamd/pgbeamd/actors/api"
	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/internal/rig"
)

// heapSlack allows for tables that have grown to their working size.
const heapSlack = 1 << 20

// usage is what a node holds.
type usage struct{ goroutines, descriptors, heap, resident int }

func (u usage) String() string {
	return fmt.Sprintf("%d goroutines, %d descriptors, %d KiB of heap, %d KiB resident",
		u.goroutines, u.descriptors, u.heap>>10, u.resident>>10)
}

// within leaves resident memory out, since Go returns that at its leisure.
func (u usage) within(before usage) bool {
	return u.goroutines <= before.goroutines && u.descriptors <= before.descriptors && u.heap <= before.heap+heapSlack
}

func profile(t *testing.T, n *rig.Node, name string) string {
	_, text := n.Request(t, "GET", "/debug/pprof/"+name+"?debug=1&gc=1", "")
	return string(text)
}

func figure(t *testing.T, text, label string) int {
	match := regexp.MustCompile(label + `(\d+)`).FindStringSubmatch(text)
	if match == nil {
		t.Fatalf("no %q in %.200q", label, text)
	}
	n, err := strconv.Atoi(match[1])
	rig.Must(t, err)
	return n
}

func descriptors(t *testing.T, pid int) int {
	if open, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", pid)); err == nil {
		return len(open)
	}
	return strings.Count(rig.Run(t, "lsof", "-p", strconv.Itoa(pid), "-Ff"), "\nf")
}

func measure(t *testing.T, n *rig.Node) usage {
	return usage{
		descriptors: descriptors(t, n.PID()),
		goroutines:  figure(t, profile(t, n, "goroutine"), "total "),
		heap:        figure(t, profile(t, n, "heap"), "# HeapAlloc = "),
		resident:    n.Resident(t),
	}
}

// rest waits until the departed clients have left nothing behind, parks the
// project, and returns what each node then holds.
func (w *world) rest(t *testing.T) map[string]usage {
	w.mesh.AwaitLinks(t)
	const path = "/v1/projects/" + project
	for _, n := range w.mesh.Nodes {
		rig.Eventually(t, n.Name+" to have no client and no server on loan", func() bool {
			var p api.Project
			n.Admin(t, "GET", path, &p)
			busy := p.Clients + len(p.Pins)
			for _, pool := range p.Pools {
				busy += pool.Active + pool.Waiting + pool.Resetting
			}
			return busy == 0
		})
	}
	for _, n := range w.mesh.Nodes {
		var p api.Project
		n.Admin(t, "GET", path, &p)
		t.Logf("%s since its start: %+v", n.Name, p.Cache)
	}
	rig.Eventually(t, "parking to close every server", func() bool {
		for _, n := range w.mesh.Nodes {
			n.Request(t, "POST", path+"/park", "") // a home node refuses until its edges have parked
		}
		return w.primary.path.Open()+w.replica.path.Open() == 0
	})
	resting := map[string]usage{}
	for _, n := range w.mesh.Nodes {
		rig.Eventually(t, n.Name+" to settle", func() bool {
			was := measure(t, n)
			time.Sleep(300 * time.Millisecond)
			resting[n.Name] = measure(t, n)
			return was.within(resting[n.Name])
		})
	}
	return resting
}

// awaitUsage expects each node to hold no more at rest than it did before.
func (w *world) awaitUsage(t *testing.T, before map[string]usage) {
	after := w.rest(t)
	deadline := time.Now().Add(rig.Patience)
	for _, n := range w.mesh.Nodes {
		was, now := before[n.Name], after[n.Name]
		for !now.within(was) && time.Now().Before(deadline) {
			time.Sleep(time.Second)
			now = measure(t, n)
		}
		t.Logf("%s\nbefore: %v\nafter:  %v", n.Name, was, now)
		if !now.within(was) {
			t.Errorf("%s leaks:\n%s\n%.20000s", n.Name, profile(t, n, "goroutine"), profile(t, n, "heap"))
		}
	}
}
