package login

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/pgbeamd/pgbeamd/wire"
)

// Ping finds out without a password whether h accepts logins, as pg_isready
// does. A server that asks for a password, or refuses this one login, does. One
// that is starting or stopping gives its *wire.Error, 57P03.
func Ping(ctx context.Context, t *Target, h Host) error {
	_, err := Trusts(ctx, t, h, cmp.Or(t.User, "pgbeamd"))
	if e, refused := errors.AsType[*wire.Error](err); refused && e.Code != wire.CodeCannotConnectNow {
		return nil
	}
	return err
}

// Trusts reports whether h lets user in without asking for a password. It sends
// none, so the server logs no failed attempt.
func Trusts(ctx context.Context, t *Target, h Host, user string) (bool, error) {
	ctx, cancel := t.bound(ctx)
	defer cancel()
	startup, err := t.startupFor(Credential{User: user}, map[string]string{"database": cmp.Or(t.Database, "postgres")})
	if err != nil {
		return false, err
	}
	conn, err := Open(ctx, t, h)
	if err != nil {
		return false, err
	}
	defer conn.Close()
	x := begin(ctx, conn)
	defer x.end()
	trusted, err := knock(x, startup)
	if err != nil {
		return false, hostError(ctx, h, err)
	}
	return trusted, nil
}

func knock(x *exchange, startup []byte) (trusted bool, err error) {
	if err := x.write(startup); err != nil {
		return false, err
	}
	switch kind, body, err := readFromServer(x, maxLoginMessage); {
	case err != nil:
		return false, err
	case kind == 'E':
		return false, refusal(body)
	case kind != 'R' || len(body) < 4:
		return false, fmt.Errorf("it answered a startup packet with a message of type %q", kind)
	default:
		return binary.BigEndian.Uint32(body) == authOK, nil
	}
}
