package socket

import (
	"net"
	"runtime"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestARoundTripAllocatesNothing(t *testing.T) {
	t.Setenv("PGBEAMD_DRIVER", "uring")
	c, peer := connect(t, listen(t, "tcp"))
	b, buf := attach(c), make([]byte, 64)
	allocations := testing.AllocsPerRun(200, func() {
		_, _ = peer.Write(buf[:8])
		for n := 0; n == 0; n, _ = c.Recv(buf) {
			<-b
		}
		c.Attach(b)
		check(t, c.Send(buf[:8]))
		_, _ = peer.Read(buf)
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func TestAcceptedSocketsHaveTheirOptions(t *testing.T) {
	t.Setenv("PGBEAMD_DRIVER", "uring")
	for _, inherited := range []bool{false, true} {
		l := listen(t, "tcp")
		a, _ := l.acceptor.(*polledAcceptor)
		a.caughtUp = inherited && a.inherits
		c, _ := connect(t, l)
		d, _ := c.driver.(*polled)
		for _, o := range tcpOptions {
			if got, err := unix.GetsockoptInt(int(d.fd), o.level, o.name); got != o.value {
				t.Errorf("inherited %v: option %+v is %d, %v", inherited, o, got, err)
			}
		}
	}
}

func TestAcceptOutlastsALackOfDescriptors(t *testing.T) {
	eachDriver(t, func(t *testing.T) {
		l := listen(t, "tcp")
		peer, err := new(net.Dialer).DialContext(t.Context(), "tcp", l.Addr().String())
		check(t, err)
		defer peer.Close()

		var limit unix.Rlimit
		check(t, unix.Getrlimit(unix.RLIMIT_NOFILE, &limit))
		check(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Max: limit.Max}))
		time.AfterFunc(30*time.Millisecond, func() { _ = unix.Setrlimit(unix.RLIMIT_NOFILE, &limit) })
		c, err := acceptOne(l)
		check(t, err)
		check(t, c.Close())
	})
}

func TestMoreSocketsThanOneTurnCollectsAreAllServed(t *testing.T) {
	t.Setenv("PGBEAMD_DRIVER", "uring")
	l := listen(t, "unix")
	peers, bells := make([]net.Conn, eventsPerRound*roundsPerTurn+50), []bell{}
	var c *Conn
	for i := range peers {
		c, peers[i] = connect(t, l)
		_, err := c.Recv(make([]byte, 1))
		check(t, err)
		bells = append(bells, attach(c))
	}
	gate := make(stall)
	c.Later(gate)
	<-gate
	for _, peer := range peers {
		_, err := peer.Write([]byte{1})
		check(t, err)
	}
	<-gate
	for _, b := range bells {
		b.wait(t)
	}
}

// stall holds a poller from the first receive to the second.
type stall chan struct{}

func (s stall) Ready() {
	s <- struct{}{}
	s <- struct{}{}
}

// echo answers on the poller, as a session does.
type echo struct {
	sync.Mutex
	conn *Conn
	buf  [16]byte
}

func (e *echo) Ready() {
	if !e.TryLock() { // Attach and the poller may overlap
		e.conn.Later(e)
		return
	}
	defer e.Unlock()
	for n, _ := e.conn.Recv(e.buf[:]); n > 0; n, _ = e.conn.Recv(e.buf[:]) {
		_ = e.conn.Send(e.buf[:n])
	}
}

func TestEveryAnswerOfACrowdedRoundArrives(t *testing.T) {
	t.Setenv("PGBEAMD_DRIVER", "uring")
	l := listen(t, "tcp")
	peers := make([]net.Conn, 2*eventsPerRound)
	var c *Conn
	for i := range peers {
		c, peers[i] = connect(t, l)
		c.Attach(&echo{conn: c})
	}
	gate := make(stall)
	c.Later(gate)
	<-gate
	for _, peer := range peers {
		_, err := peer.Write([]byte("several reads long, from " + peer.LocalAddr().String()))
		check(t, err)
	}
	<-gate
	for _, peer := range peers {
		expect(t, peer, "several reads long, from "+peer.LocalAddr().String())
	}
}

func TestSteadyTrafficStarvesNothingAndMayPause(t *testing.T) {
	t.Setenv("PGBEAMD_DRIVER", "uring")
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	for _, processors := range []int{1, 2} {
		runtime.GOMAXPROCS(processors)
		l := listen(t, "tcp")
		c, peer := connect(t, l)
		c.Attach(&echo{conn: c})
		check(t, peer.SetDeadline(time.Now().Add(patience)))
		for _, interruption := range []func(){
			runtime.GC,
			func() { time.Sleep(4 * pauseMillis * time.Millisecond) },
			func() { connect(t, l) },
			func() {},
		} {
			for range 2 * steadyStreak {
				_, err := peer.Write([]byte{1})
				check(t, err)
				_, err = peer.Read(make([]byte, 1))
				check(t, err)
			}
			interruption()
		}
	}
}
