package project

import (
	"context"
	"errors"
	"runtime/debug"

	"github.com/pgbeamd/pgbeamd/actors/config"
	"github.com/pgbeamd/pgbeamd/actors/internal/project/auth"
	"github.com/pgbeamd/pgbeamd/actors/internal/session"
	"github.com/pgbeamd/pgbeamd/wire/login"
)

// visit is one login, as a chain of steps. A step runs on the stack of the one before, which may
// be a poller's, and gets a goroutine only if it may block. So a client whose password was proved
// lately needs none. Nothing of a visit outlives it but the record.
type visit struct {
	*login.Client
	admission
	database string
	cancels  Cancels
	entrance entrance
	record   *client
	done     func()

	claim    auth.Claim
	greeting *auth.Greeting
}

// step either fails, or passes the visit on and touches it no more.
type step func(*visit, context.Context) error

// take runs a step, and refuses the client if it fails.
func (v *visit) take(ctx context.Context, s step) {
	defer func() {
		if fault := recover(); fault != nil {
			v.record.project.log.Error().Any("panic", fault).Bytes("stack", debug.Stack()).Msg("panic in a login")
			v.fail(ctx, errCollapsed)
		}
	}()
	if err := s(v, ctx); err != nil {
		v.fail(ctx, err)
	}
}

func (v *visit) then(ctx context.Context, mayBlock bool, next step) error {
	if !mayBlock {
		return next(v, ctx)
	}
	v.Conn.Detach()
	go v.take(ctx, next)
	return nil
}

func (v *visit) fail(ctx context.Context, err error) {
	defer v.done()
	if ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	if auth.Failed(err) && v.services != nil {
		v.services.throttle.Failed(v.Addr.Addr())
	}
	v.record.project.refuse(v.Client, v.record, err)
}

// finish hands the connection to the actor.
func (v *visit) finish(message any) error {
	v.record.project.ref.Send(message)
	v.done()
	return nil
}

func (v *visit) arrive(ctx context.Context) error {
	p, reply := v.record.project, make(chan admission, 1)
	p.ref.Send(arrived{v.record, v.Addr.Addr(), v.entrance, reply})
	return v.then(ctx, len(reply) == 0, func(v *visit, ctx context.Context) (err error) {
		v.admission, err = await(ctx, p, reply)
		if err := errors.Join(err, v.err); err != nil {
			return err
		}
		return v.admitted(ctx)
	})
}

func (v *visit) admitted(ctx context.Context) error {
	if err := v.services.shared.Primary.Admit(); err != nil && !v.services.relays() {
		return err
	}
	if !v.services.doubts(v.Addr.Addr()) {
		return v.challenge(ctx)
	}
	return v.then(ctx, true, func(v *visit, ctx context.Context) error {
		if err := v.services.screen(ctx, v.Addr.Addr()); err != nil {
			return err
		}
		return v.challenge(ctx)
	})
}

func (v *visit) challenge(ctx context.Context) error {
	switch settings := v.services.shared.Config.Load(); {
	case v.Replication || settings.PoolMode == config.Bridge:
		return v.then(ctx, true, (*visit).bridge)
	case settings.Auth == config.AuthSCRAM:
		return v.then(ctx, true, (*visit).scram)
	}
	v.services.auth.Password(ctx, v.Client, func(credential login.Credential, err error) {
		v.take(ctx, func(v *visit, ctx context.Context) error {
			if err != nil {
				return err
			}
			return v.recall(ctx, credential)
		})
	})
	return nil
}

func (v *visit) scram(ctx context.Context) error {
	credential, err := v.services.auth.SCRAM(ctx, v.Client, v.account)
	if err != nil {
		return err
	}
	return v.recall(ctx, credential)
}

func (v *visit) recall(ctx context.Context, credential login.Credential) (err error) {
	v.claim = auth.Claim{Addr: v.Addr.Addr(), Credential: credential, Database: v.database, Account: v.account}
	if v.claim.Startup, err = v.Settings(); err != nil {
		return err
	}
	if v.claim.ForUpstream, err = session.CheckStartup(v.claim.Startup); err != nil {
		return err
	}
	if v.greeting = v.services.auth.Recall(v.claim); v.greeting == nil {
		return v.then(ctx, true, (*visit).prove)
	}
	return v.proved(ctx)
}

func (v *visit) prove(ctx context.Context) (err error) {
	if !v.services.relays() {
		if err := v.record.project.gate.awaitFor(ctx, v.Client); err != nil {
			return err
		}
	}
	if v.greeting, err = v.services.auth.Prove(ctx, v.claim); err != nil {
		return err
	}
	return v.proved(ctx)
}

func (v *visit) proved(ctx context.Context) error {
	replicas := v.services.shared.Replicas.Load()
	return v.then(ctx, replicas.Cold(), func(v *visit, ctx context.Context) error {
		replicas.Warm(ctx, v.greeting.Account)
		return v.welcome()
	})
}

func (v *visit) welcome() error {
	g := v.greeting
	if err := v.Welcome(g.Introduction, v.newCancelKey()); err != nil {
		return err
	}
	return v.finish(welcomed{v.record, v.services, g, v.Addr, v.TLS})
}

func (v *visit) newCancelKey() login.CancelKey {
	for {
		key := login.NewCancelKey(v.Minor)
		if unregister, ok := v.cancels.Register(key, v.record.cancel); ok {
			v.record.unregister = unregister
			return key
		}
	}
}
