package peer

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync/atomic"
	"testing"

	"github.com/pgbeamd/pgbeamd/cmd/pgbeamd/localca"
)

func TestLinkWorksBothWays(t *testing.T) {
	_, home, link := pair(t)
	wantEcho(t, link)
	back := home.linkTo(t, "eu-1")
	wantEcho(t, back)
	if link.Region() != "us" || back.Region() != "eu" {
		t.Errorf("regions are %q and %q", link.Region(), back.Region())
	}
}

func TestNodesThatShareAListSeeEachOtherOnce(t *testing.T) {
	edge, home, first := pair(t)
	for _, n := range []*testNode{edge, home} {
		n.settings.Peers = []string{edge.address, home.address}
	}
	var changes atomic.Int32
	defer edge.Watch(func() { changes.Add(1) })()
	edge.Configure(edge.settings)
	home.Configure(home.settings)
	eventually(t, "the second connection", func() bool { return changes.Load() > 0 })
	peers, err := edge.Peers(t.Context())
	if links := edge.Links(); len(links) != 1 || links[0] != first || len(peers) != 1 || err != nil {
		t.Fatalf("links %v, peers %+v, %v", links, peers, err)
	}
}

func TestAwaitDialsEndsWhenEachPeerWasTried(t *testing.T) {
	t.Parallel()
	ca := localca.New(t)
	edge := start(t, ca, "eu-1", start(t, ca, "us-1").address, newPath(t, nil).address, "nodes.test:1")
	edge.AwaitDials(t.Context())
	if peers, err := edge.Peers(t.Context()); len(peers) != 3 || err != nil {
		t.Errorf("peers %+v, %v", peers, err)
	}
}

func TestSilentPathDiesAndIsDialledAgain(t *testing.T) {
	t.Parallel()
	ca := localca.New(t)
	home := start(t, ca, "us-1")
	path := newPath(t, home)
	edge := start(t, ca, "eu-1", path.address)
	link := edge.linkTo(t, "us-1")
	home.linkTo(t, "eu-1")
	s := link.Open("echo", nil)

	path.to.Store(nil)
	if _, err := s.Read(make([]byte, 1)); !errors.Is(err, ErrLinkDown) {
		t.Fatalf("read gave %v", err)
	}
	if edge.Home("us", "shop") != nil {
		t.Error("a dead link is still the way home")
	}
	if _, err := Call[int, int](t.Context(), link, "any", 1); !errors.Is(err, ErrLinkDown) {
		t.Errorf("call gave %v", err)
	}
	home.awaitDown(t, "nothing came")

	path.to.Store(home)
	wantEcho(t, edge.linkTo(t, "us-1"))
}

func TestEdgesAgreeOnHomeAndALossMovesOnlyItsProjects(t *testing.T) {
	t.Parallel()
	ca := localca.New(t)
	var projects, addresses []string
	for i := range 60 {
		projects = append(projects, fmt.Sprint("p", i))
	}
	homes := []*testNode{start(t, ca, "us-1"), start(t, ca, "us-2"), start(t, ca, "us-3")}
	for _, h := range homes {
		h.settings.Projects = projects
		h.Configure(h.settings)
		addresses = append(addresses, h.address)
	}
	a, b := start(t, ca, "eu-1", addresses...), start(t, ca, "ap-1", addresses...)
	eventually(t, "all links", func() bool { return len(a.Links()) == 3 && len(b.Links()) == 3 })
	before, used := map[string]string{}, map[string]bool{}
	for _, p := range projects {
		before[p] = a.Home("us", p).Name()
		if used[before[p]] = true; b.Home("us", p).Name() != before[p] {
			t.Errorf("the edges disagree on %s", p)
		}
	}
	if len(used) != 3 || a.Home("us", "unknown") != nil || a.Home("sa", "p0") != nil {
		t.Errorf("homes in use: %v; or one was found where none is", used)
	}

	homes[0].Drain()
	eventually(t, "news of the drain", a.linkTo(t, "us-1").Draining)
	wantEcho(t, a.linkTo(t, "us-1"))
	for _, p := range projects {
		if now := a.Home("us", p).Name(); now == "us-1" || before[p] != "us-1" && now != before[p] {
			t.Errorf("%s went from %s to %s", p, before[p], now)
		}
	}
}

func TestNewProjectsAreAnnounced(t *testing.T) {
	edge, home, link := pair(t)
	home.settings.Projects = []string{"wiki", "blog"}
	home.Configure(home.settings)
	eventually(t, "the new list", func() bool { return edge.Home("us", "blog") == link && edge.Home("us", "shop") == nil })
}

func TestSuccessorTakesOverWithNoGap(t *testing.T) {
	t.Parallel()
	ca := localca.New(t)
	old, successor := start(t, ca, "us-1"), start(t, ca, "us-1")
	path := newPath(t, old)
	edge := start(t, ca, "eu-1", path.address)
	first := edge.linkTo(t, "us-1")
	path.to.Store(successor)
	old.Retire()
	eventually(t, "the successor", func() bool {
		home := edge.Home("us", "shop")
		if home == nil {
			t.Fatal("no home during the handover")
		}
		return home != first
	})
	wantEcho(t, first)
}

func TestOnlyANodeThatNeverMetTheOldProcessMissesIt(t *testing.T) {
	t.Parallel()
	ca := localca.New(t)
	old, successor := start(t, ca, "us-1"), startWith(t, ca, Options{Name: "us-1", Successor: true})
	path := newPath(t, old)
	early, late := start(t, ca, "eu-1", path.address), start(t, ca, "eu-2", successor.address)
	early.linkTo(t, "us-1")
	path.to.Store(successor)
	old.Retire()
	eventually(t, "the successor", func() bool { return len(early.Links()) == 2 && late.MissesAProcess() })
	if early.MissesAProcess() {
		t.Error("a node misses a process that it has a link to")
	}
	successor.Succeeded()
	eventually(t, "the news", func() bool { return !late.MissesAProcess() })
}

func TestUnlistedPeerIsNoLongerChosenByEitherSide(t *testing.T) {
	edge, home, link := pair(t)
	back := home.linkTo(t, "eu-1")
	edge.settings.Peers = nil
	edge.Configure(edge.settings)
	if edge.Home("us", "shop") != nil {
		t.Error("still chosen")
	}
	eventually(t, "the other side to hear", back.Draining)
	wantEcho(t, link)
}

func TestNameIsResolvedAgain(t *testing.T) {
	t.Parallel()
	ca := localca.New(t)
	home := start(t, ca, "us-1")
	_, port, _ := net.SplitHostPort(home.address)
	edge := start(t, ca, "eu-1", "nodes.test:"+port)
	edge.awaitDown(t, "no such host")
	edge.addrs.Store(&[]netip.Addr{netip.MustParseAddr("::ffff:127.0.0.1")})
	wantEcho(t, edge.linkTo(t, "us-1"))
}

func TestNewAuthorityEndsOldLinks(t *testing.T) {
	edge, home, link := pair(t)
	next := localca.New(t)
	home.settings.Credentials = credentials(t, next)
	home.Configure(home.settings)
	<-link.Context().Done()
	edge.awaitDown(t, "unknown authority")
	edge.settings.Credentials = credentials(t, next)
	edge.Configure(edge.settings)
	wantEcho(t, edge.linkTo(t, "us-1"))
}

func TestTwoNodesOfOneNameAreRefused(t *testing.T) {
	t.Parallel()
	ca := localca.New(t)
	start(t, ca, "us-1", start(t, ca, "us-1").address).awaitDown(t, "also named")
}

func TestNilMeshIsALoneNode(t *testing.T) {
	var m *Mesh
	m.Configure(Settings{})
	m.Handle("echo", nil)
	m.Watch(nil)()
	m.Retire()
	m.Stop()
	peers, err := m.Peers(t.Context())
	if m.Name()+m.Region() != "" || m.Links() != nil || m.Home("", "shop") != nil || peers != nil || err != nil {
		t.Error("a lone node knows something")
	}
}
