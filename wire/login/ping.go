package login

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/pgbeamd/pgbeamd/wire"
)

// Ping finds out without a password whether h accepts logins, as pg_isready
// does. A server that asks for a password, or refuses this one login, does. One
// that is starting or stopping gives its *wire.Error, 57P03.
func Ping(ctx context.Context, t *Target, h Host) error {
	ctx, cancel := t.bound(ctx)
	defer cancel()
	startup, err := startupPacket(protocolMajor<<16, t, map[string]string{
		"user":     cmp.Or(t.User, "pgbeamd"),
		"database": cmp.Or(t.Database, "postgres"),
	})
	if err != nil {
		return err
	}
	conn, err := Open(ctx, t, h)
	if err != nil {
		return err
	}
	defer conn.Close()
	x := begin(ctx, conn, clientBuffer)
	defer x.end()
	if err := ping(x, startup); err != nil {
		return hostError(ctx, h, err)
	}
	return nil
}

func ping(x *exchange, startup []byte) error {
	if err := x.write(startup); err != nil {
		return err
	}
	kind, body, err := readFromServer(x, maxLoginMessage)
	switch {
	case err != nil, kind == 'R':
		return err
	case kind != 'E':
		return fmt.Errorf("it answered a startup packet with a message of type %q", kind)
	}
	err = refusal(body)
	if e, refused := errors.AsType[*wire.Error](err); refused && e.Code != wire.CodeCannotConnectNow {
		return nil
	}
	return err
}
