package upstream

import "time"

// alarm is a timer that sends one message at a time.
type alarm struct {
	timer      *time.Timer // nil unless set
	generation uint64
	ring       func()
}

type rang struct {
	alarm      *alarm
	generation uint64
}

func (h *host) set(a *alarm, d time.Duration) {
	a.clear()
	a.timer = h.ref.After(d, rang{a, a.generation})
}

func (a *alarm) isSet() bool { return a.timer != nil }

func (a *alarm) clear() {
	if a.timer != nil {
		a.timer.Stop()
		a.timer = nil
		a.generation++
	}
}

func (r rang) deliver() {
	if r.generation == r.alarm.generation {
		r.alarm.clear()
		r.alarm.ring()
	}
}
