package channels

import (
	"slices"
	"strings"
	"testing"
)

func TestUnlistenFollowsTheTransaction(t *testing.T) {
	for transaction, want := range map[string]string{
		"unlisten:a":                             "b",
		"unlisten:":                              "",
		"unlisten:a fail":                        "a b",
		"savepoint:x unlisten:a fail rollback:x": "a b",
		"unlisten:a savepoint:x unlisten:b fail rollback:x":       "b",
		"unlisten:a savepoint:x unlisten:b release:x":             "",
		"savepoint:x unlisten:a savepoint:x release:x rollback:x": "a b",
		"unlisten:a savepoint:x savepoint:y unlisten: rollback:x": "b",
	} {
		var s Set
		s.Listen("a")
		s.Listen("b")
		for _, step := range strings.Fields(transaction) {
			verb, name, _ := strings.Cut(step, ":")
			map[string]func(string){
				"unlisten": s.Unlisten, "savepoint": s.Savepoint, "release": s.Release, "rollback": s.RollbackTo,
				"fail": func(string) { s.Failed() },
			}[verb](name)
		}
		s.Ended()
		got, _ := s.TakeChange()
		if slices.Sort(got); strings.Join(got, " ") != want {
			t.Errorf("%s: listens to %v, want %q", transaction, got, want)
		}
	}
}

func TestWaitingNotificationsAreBounded(t *testing.T) {
	var s Set
	s.Listen("c")
	n, held := Notification{Channel: "c", Payload: strings.Repeat("x", 8000)}, 0
	for s.Hold(n) {
		held += len(n.Payload)
	}
	if held > maxWaiting || held < maxWaiting*9/10 {
		t.Fatalf("held %d bytes", held)
	}
}

func TestConvert(t *testing.T) {
	if got, err := Convert("é", "UTF8", "LATIN1"); got != "\xe9" || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
	if _, err := Convert("ф", "UTF8", "LATIN1"); err == nil || err.Code != "22P05" {
		t.Errorf("got %v", err)
	}
}
