package pool

import (
	"errors"
	"testing"
	"time"
)

func (w *world) want(ok bool, what string) {
	w.t.Helper()
	if !ok {
		w.t.Fatal("want " + what)
	}
}

func TestAClientGetsItsLastServerOrTheMostRecent(t *testing.T) {
	w, a := newWorld(t, Limits{Size: 3, Total: 3}), newAccount("a")
	first, second, third := w.holder(a), w.holder(a), w.holder(a)
	own, recent := first.slot, third.slot
	w.release(first)
	w.release(second)
	w.release(third)
	w.want(w.ask(first).slot == own, "its own server again")
	w.want(w.holder(a).slot == recent, "the most recently used server for a newcomer")
}

func TestOnlyWaitersWhoseTimeIsUpExpire(t *testing.T) {
	w, a := newWorld(t, Limits{Size: 1, Total: 1, QueueTimeout: 10 * time.Second}), newAccount("a")
	holder, early := w.holder(a), w.holder(a)
	w.want(holder.slot.Contended(), "the loan to be contended")
	w.pass(4 * time.Second)
	late := w.holder(a)
	w.pass(6 * time.Second)
	w.want(errors.Is(early.err, errTimeout) && late.waiting, "only the first waiter to time out")
	at, _ := w.Deadline()
	w.want(at == 14*time.Second, "the second waiter's deadline to be next")

	w.Excuse(w.now)
	w.pass(9 * time.Second)
	w.want(late.waiting, "excused time not to count")
}

func TestAnImpatientClientWaitsOnlyForADial(t *testing.T) {
	w, a := newWorld(t, Limits{Size: 1, Total: 1}), newAccount("a")
	first, second := w.client(a), w.client(a)
	first.Impatient, second.Impatient = true, true
	w.want(w.ask(first).waiting, "it to wait for its own dial")
	w.want(errors.Is(w.ask(second).err, ErrBusy), "ErrBusy behind that dial")
}

func TestAnotherPoolsIdleServerIsEvicted(t *testing.T) {
	w, a, b := newWorld(t, Limits{Size: 2, Total: 2}), newAccount("a"), newAccount("b")
	older, newer := w.holder(a), w.holder(a)
	victim := older.slot
	w.release(older)
	w.pass(time.Second)
	w.release(newer)

	c := w.ask(w.client(b))
	w.want(len(w.closing) == 1 && w.closing[0] == victim, "the longest idle server alone to close")
	w.want(len(w.dialing) == 0, "no dial until its backend has gone")
	w.finish()
	w.want(c.slot != nil, "the other pool to be served")
}

func TestBusyPoolsEvenOutAndThenStopDialling(t *testing.T) {
	w, a, b := newWorld(t, Limits{Size: 6, Total: 6}), newAccount("a"), newAccount("b")
	for range 10 {
		w.holder(a)
	}
	for range 10 {
		w.holder(b)
	}
	churn := func() {
		for range 5 {
			for _, c := range w.clients {
				if c.slot != nil {
					w.release(c)
					w.ask(c)
					w.finish()
				}
			}
		}
	}
	churn()
	w.want(len(w.pools[a].slots) == 3 && len(w.pools[b].slots) == 3, "equal shares")
	before := w.dials
	churn()
	w.want(w.dials == before, "no more logins")
}

func TestPoolsTakeTurnsAtOneServer(t *testing.T) {
	w, a, b := newWorld(t, Limits{Size: 5, Total: 1}), newAccount("a"), newAccount("b")
	holder, other, latecomer := w.holder(a), w.holder(b), w.holder(a)
	w.release(holder)
	w.finish()
	w.want(other.slot != nil && latecomer.waiting, "the earlier waiter to be served, though of another pool")
}

func TestWaitersOutlastAFullDatabase(t *testing.T) {
	w, a := newWorld(t, Limits{Size: 5, Total: 5}), newAccount("a")
	holder, c := w.holder(a), w.ask(w.client(a))
	for range 3 {
		w.DialRefused(pop(&w.dialing, 0), w.now, errRefused, true)
		w.want(c.waiting && len(w.dialing) == 0, "it to wait, with no dial at once")
		w.pass(holdFor)
	}
	w.release(holder)
	w.want(c.slot != nil, "the server that came back")
}

func TestARefusalReachesWaitersWhomNoServerComesTo(t *testing.T) {
	w, a := newWorld(t, Limits{Size: 5, Total: 5}), newAccount("a")
	alone := w.ask(w.client(a))
	w.DialRefused(pop(&w.dialing, 0), w.now, errRefused, true)
	w.want(errors.Is(alone.err, errRefused), "the error at once in an empty pool")

	w.holder(a)
	c := w.ask(w.client(a))
	w.DialRefused(pop(&w.dialing, 0), w.now, errRefused, false)
	w.want(c.waiting, "a moment's wait for the server on loan")
	w.pass(holdFor)
	w.DialRefused(pop(&w.dialing, 0), w.now, errRefused, false)
	w.want(errors.Is(c.err, errRefused), "the error when that server stays away")
}

func TestABarRefusesDialsButNotIdleServers(t *testing.T) {
	w, a := newWorld(t, Limits{Size: 1, Total: 5}), newAccount("a")
	holder, queued := w.holder(a), w.holder(a)
	w.Bar(errBarred)
	w.want(errors.Is(queued.err, errBarred), "the queue to be answered")
	w.want(errors.Is(w.holder(a).err, errBarred), "a newcomer to be refused")
	w.release(holder)
	w.want(w.holder(a).slot != nil && w.dials == 1, "the working server to be lent")
}

func TestIdleServersAreCheckedAndThenClosedDownToTheMinimum(t *testing.T) {
	w := newWorld(t, Limits{Size: 4, Min: 2, Total: 5, CheckAfter: time.Minute, CloseAfter: time.Hour})
	a := newAccount("a")
	first := w.holder(a)
	w.want(w.total == 2, "the pool to fill to its minimum")
	for _, c := range []*client{first, w.holder(a), w.holder(a)} {
		w.release(c)
	}
	w.pass(time.Minute)
	w.want(w.ask(first).waiting && len(w.tending) == 1 && len(w.dialing) == 0, "one check before the loan")
	w.finish()
	w.release(first)
	w.pass(time.Hour)
	w.finish()
	w.want(w.total == 2, "the minimum to stay")

	w.SetDormant(true)
	w.Retire(All)
	w.finish()
	w.pass(time.Second)
	w.want(w.total == 0 && !w.NeedsTicks(), "no server and no timer while dormant")
}

func TestSmallerLimitsApplyAsServersComeFree(t *testing.T) {
	w, a := newWorld(t, Limits{Size: 3, Total: 5}), newAccount("a")
	holders := []*client{w.holder(a), w.holder(a), w.holder(a)}
	w.release(holders[0])
	w.SetLimits(Limits{Size: 1, Total: 5})
	w.release(holders[1])
	w.release(holders[2])
	w.finish()
	w.want(w.total == 1 && w.Count(Idle) == 1, "one idle server")
}
