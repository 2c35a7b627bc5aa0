package cancels

import (
	"context"
	"testing"

	"github.com/pgbeamd/pgbeamd/wire/login"
)

func TestOnlyTheWholeKeyCancels(t *testing.T) {
	var d Directory
	key, calls := login.NewCancelKey(2), 0
	unregister, _ := d.Register(key, func(context.Context) { calls++ })
	if _, ok := d.Register(key, nil); ok {
		t.Error("one key was given out twice")
	}
	d.Cancel(t.Context(), login.CancelKey{PID: key.PID, Secret: key.Secret[:4]})
	d.Cancel(t.Context(), login.CancelKey{PID: key.PID + 1, Secret: key.Secret})
	if calls != 0 || !d.Cancel(t.Context(), key) {
		t.Errorf("%d calls", calls)
	}
	unregister()
	if d.Cancel(t.Context(), key) || calls != 1 {
		t.Errorf("%d calls after the client left", calls)
	}
}
