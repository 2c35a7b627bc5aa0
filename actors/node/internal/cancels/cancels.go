// Package cancels finds the client that a cancel request is for.
package cancels

import (
	"context"
	"crypto/sha256"
	"sync"

	"github.com/pgbeamd/pgbeamd/wire/login"
)

// Directory holds one entry for each connected client. It is safe from any
// goroutine, and the zero value is empty.
type Directory struct {
	clients sync.Map // digest → func(context.Context)
}

// digest stands for a whole key. The time that a look-up takes then says
// nothing about a secret, and bridged clients of different servers may share a PID.
type digest [16]byte

func digestOf(key login.CancelKey) digest {
	sum := sha256.Sum256(key.Request())
	return digest(sum[:16])
}

// Register adds a client, unless its key is taken. Call unregister once.
func (d *Directory) Register(key login.CancelKey, cancel func(context.Context)) (unregister func(), ok bool) {
	id := digestOf(key)
	if _, taken := d.clients.LoadOrStore(id, cancel); taken {
		return nil, false
	}
	return func() { d.clients.Delete(id) }, true
}

// Cancel delivers a request, and reports whether key is a client's.
func (d *Directory) Cancel(ctx context.Context, key login.CancelKey) bool {
	entry, _ := d.clients.Load(digestOf(key))
	cancel, found := entry.(func(context.Context))
	if found {
		cancel(ctx)
	}
	return found
}
